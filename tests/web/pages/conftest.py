import pytest

from tests.web.pages.browsing import Person


@pytest.fixture
def study(client, travel):
    """The address of an empty study, on Monday 4 January 2027."""
    travel("2027-01-04")
    client.post("/api/v1/studies", json={"code": "S1", "name": "Pilot"}).raise_for_status()
    return "/studies/S1"


@pytest.fixture
def clinician(study, signed_in, database):
    return Person(signed_in("clinician", ["S1"]), database)


@pytest.fixture
def monitor(study, signed_in, database):
    return Person(signed_in("monitor", ["S1"]), database)


@pytest.fixture
def patient(study, clinician):
    """The address of a patient with one count and a finished plan."""
    typed = {"subject_id": "001", "weight_kg": "70", "date": "1 Jan 2027", "cd4": "300"}
    clinician.open(f"{study}/enrol").submit("/enrol", typed)
    clinician.wait_for_plans()
    return f"{study}/patients/001"


@pytest.fixture
def mid_cycle(study, clinician):
    """The address of a patient whose second injection is due today, after a count."""
    typed = {"subject_id": "002", "weight_kg": "80", "date": "28 Dec 2026", "cd4": "200"}
    page = clinician.open(f"{study}/enrol").submit("/enrol", typed)
    page.submit("/injections", {"date": "28 Dec 2026", "dose": "20"})
    clinician.wait_for_plans()
    return page.path
