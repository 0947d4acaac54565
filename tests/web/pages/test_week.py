import re
from pathlib import Path

from app.display import WARNING_NAMES
from app.planning import warnings
from tests.web.pages.browsing import Person


def week(person, url):
    return person.open(url).text.partition("Patients who are stopped")


def test_the_week_says_who_comes_for_what_and_keeps_provisional_drug_apart(
    clinician, study, patient, mid_cycle
):
    for url in (study, f"{study}/week"):
        total, _, days = week(clinician, url)
        assert "2 injections: 3 mg, 1.6 mg of it provisional." in total
        today = days[days.index("Today, Mon 4 Jan") : days.index("Tue 5 Jan Nobody")]
        assert re.search(r"001 (Count, then i|I)nject 20 µg/kg \(1,400 µg\)", today)
        assert "002 Count, then provisionally 20 µg/kg (1,600 µg)" in today
        assert "Sun 10 Jan Nobody" in days


def test_the_weeks_drug_adds_up_to_the_microgram(clinician, study):
    typed = {"subject_id": "001", "weight_kg": "56.25", "date": "1 Jan 2027", "cd4": "300"}
    clinician.open(f"{study}/enrol").submit("/enrol", typed)
    clinician.wait_for_plans()
    total, _, days = week(clinician, f"{study}/week")
    assert "20 µg/kg (1,125 µg)" in days
    assert "1 injection: 1.125 mg" in total


def test_a_stopped_injection_leaves_the_week(clinician, study, patient):
    clinician.open(patient).submit("/sign-off", {"reason": "Rash."})
    total, _, days = week(clinician, f"{study}/week")
    assert "No injection is advised" in total
    assert "001" not in days


def test_a_busy_week_is_only_on_its_own_page(clinician, study, patient, monkeypatch):
    monkeypatch.setattr("app.web.pages.patient_lists._MOST_AT_A_GLANCE", 0)
    page = clinician.open(study)
    assert 'id="week"' not in page.html
    assert f"{study}/week" in page.links


def test_the_worklist_names_each_warning(clinician, study, patient):
    assert "Few counts" in clinician.open(study).text


def test_every_warning_has_a_name_and_a_row_in_the_guide():
    codes = set(re.findall(r'yield\s+\(?\s*"([a-z_]+)",', Path(warnings.__file__).read_text()))
    assert codes == set(WARNING_NAMES)
    guide = Path("docs/guide.md").read_text()
    assert [code for code in codes if f"| {WARNING_NAMES[code]} | `{code}` |" not in guide] == []


def test_the_week_keeps_to_the_chosen_site_and_to_a_persons_reach(
    clinician, study, client, signed_in, database
):
    for site in ("NORTH", "SOUTH"):
        body = {"code": site, "name": site.title(), "timezone": "UTC"}
        client.post(f"/api/v1{study}/sites", json=body).raise_for_status()
        form = clinician.open(f"{study}/enrol")
        form.submit("/enrol", {"subject_id": f"{site}-1", "site": site})
    northerner = Person(signed_in("clinician", ["S1/NORTH"]), database)

    def coming(person, query=""):
        return re.findall(r"(\w+)-1 Count", week(person, f"{study}/week{query}")[2])

    assert coming(clinician) == ["NORTH", "SOUTH"]
    assert coming(clinician, "?site=SOUTH") == ["SOUTH"]
    assert coming(northerner) == ["NORTH"]
