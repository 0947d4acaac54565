import pytest


@pytest.fixture
def given(client, patient):
    return lambda: client.get(f"/api/v1{patient}").json()["injections"]


def offer(person, patient):
    return [url for url in person.open(patient).links if url.endswith("/as-advised")]


def test_the_advised_injection_is_shown_and_recorded_once(clinician, monitor, patient, given):
    [url] = offer(clinician, patient)
    form = clinician.open(url)
    assert "Date given Mon 4 Jan 2027" in form.text
    assert "Dose given 20 µg/kg (1,400 µg) at 70 kg" in form.text
    assert (given(), offer(monitor, patient)) == ([], [])

    assert "The injection of Mon 4 Jan 2027 is recorded" in form.submit("/as-advised").text
    assert "The advice has changed" in form.submit("/as-advised").text
    assert given() == [{"date": "2027-01-04", "dose": 20}]


@pytest.mark.parametrize(
    ("page", "action", "typed"),
    [
        ("", "/weights", {"weight_kg": "75"}),
        ("", "/sign-off", {"reason": "Rash."}),
        ("/hold", "/hold", {"reason": "Fever."}),
    ],
)
def test_it_is_refused_once_the_advice_has_changed(clinician, patient, given, page, action, typed):
    form = clinician.open(f"{patient}/as-advised")
    clinician.open(patient + page).submit(action, typed)
    clinician.wait_for_plans()

    refused = form.submit("/as-advised")

    assert (refused.status, given()) == (422, [])
    assert "The advice has changed" in refused.text
    assert "Record this injection" not in refused.text


def test_yesterdays_form_records_nothing(clinician, patient, given, travel, client):
    plan_id = clinician.open(f"{patient}/as-advised").fields("/as-advised")["plan_id"]
    travel("2027-01-05")
    answer = client.post(f"{patient}/as-advised", data={"plan_id": plan_id})
    assert (answer.status_code, given()) == (422, [])


def test_a_provisional_dose_is_neither_offered_nor_called_advice(clinician, mid_cycle, client):
    page = clinician.open(mid_cycle)
    assert "Take a count on Mon 4 Jan 2027" in page.text
    assert "Provisional: this count may change it Inject" in page.text
    assert "Advised injection" not in page.html
    assert "</svg>Advice<" not in page.html
    assert offer(clinician, mid_cycle) == []

    plan_id = page.fields("/sign-off")["plan_id"]
    assert client.post(f"{mid_cycle}/as-advised", data={"plan_id": plan_id}).status_code == 422
    assert len(client.get(f"/api/v1{mid_cycle}").json()["injections"]) == 1
