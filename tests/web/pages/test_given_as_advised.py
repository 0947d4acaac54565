import pytest

from tests.web.pages.browsing import Person

CHECKS = ["Viral load under 50 copies/mL", "Not pregnant"]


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


@pytest.fixture
def nurse(study, signed_in, database):
    return Person(signed_in("nurse", ["S1"]), database)


@pytest.fixture
def checked(client, study, clinician, patient):
    """The patient, in a study with two checks."""
    client.patch(f"/api/v1{study}", json={"protocol": {"dose_checks": CHECKS}}).raise_for_status()
    clinician.wait_for_plans()
    return patient


def test_a_nurse_gives_only_a_signed_dose_after_its_checks(clinician, nurse, checked, given):
    page = nurse.open(checked)
    assert all(text in page.text for text in ("Check before the dose", *CHECKS))
    assert (offer(nurse, checked), "Accept this plan" in page.text) == ([], False)
    plan_id = clinician.open(checked).fields("/sign-off")["plan_id"]
    answers = {"check.0": "yes", "check.1": "yes"}
    token = page.fields("/injections")["csrf_token"]
    unsigned = {"csrf_token": token, "plan_id": plan_id, "checks": CHECKS, **answers}
    assert nurse.client.post(f"{checked}/as-advised", data=unsigned).status_code == 422

    accepted = {"verdict": "accepted", "reason": ""}
    clinician.open(checked).submit("/sign-off", accepted)
    form = nurse.open(*offer(nurse, checked))
    half = form.submit("/as-advised", {"check.0": "yes"})
    assert (half.errors, given()) == ({"field-check-1": "Answer this check."}, [])

    done = half.submit("/as-advised", answers | {"lot": "A17"})
    assert "Lot A17" in done.text
    assert f"Checks confirmed by {nurse.client.user.username}: Viral load" in done.text


def test_a_failed_check_places_a_hold_and_records_no_injection(clinician, checked, given):
    page = clinician.open(f"{checked}/as-advised").submit("/as-advised", {"check.1": "no"})
    assert "On hold: do not inject The check “Not pregnant” was not met" in page.text
    assert given() == []


def test_a_nurse_gives_the_order_that_the_page_and_the_week_show(
    clinician, nurse, study, patient, given
):
    order = {"reason": "Rash.", "order.date": "6 Jan 2027", "order.dose": "10"}
    refused = clinician.open(patient).submit("/sign-off", order | {"order.dose": ""})
    assert refused.errors == {"sign-off-order-dose": "This is required."}
    page = refused.submit("/sign-off", order)
    assert "Inject 10 µg/kg (700 µg) on Wed 6 Jan 2027, by the physician's order" in page.text
    week = nurse.open(f"{study}/week").text
    assert "1 injection: 0.7 mg" in week
    assert "Wed 6 Jan 001 Inject 10 µg/kg (700 µg), by the physician’s order" in week
    assert offer(nurse, patient) == []

    page.submit("/sign-off", order | {"order.date": "4 Jan 2027"})
    stale = nurse.open(*offer(nurse, patient))
    page.submit("/sign-off", order | {"order.date": "4 Jan 2027", "order.dose": "5"})
    assert "The advice has changed" in stale.submit("/as-advised").text
    nurse.open(*offer(nurse, patient)).submit("/as-advised")
    assert given() == [{"date": "2027-01-04", "dose": 5}]


def test_the_form_shows_the_last_count_a_pending_result_and_an_orders_departures(
    clinician, nurse, mid_cycle
):
    nurse.open(mid_cycle).submit("/samples", {"date": "4 Jan 2027"})
    clinician.wait_for_plans()
    order = {"reason": "Low.", "order.date": "4 Jan 2027", "order.dose": "50"}
    assert "High dose" in clinician.open(mid_cycle).submit("/sign-off", order).text

    text = nurse.open(*offer(nurse, mid_cycle)).text
    assert "cells/µL" in text.partition("Last CD4 count")[2][:20]
    assert "No CD4 count is recorded yet for the blood taken on 4 Jan 2027." in text
    assert "The plan needs the result of the blood sample first." in text
    assert ("50 µg/kg is not a protocol dose" in text, "High dose" in text) == (True, True)


def test_a_sample_is_recorded_and_its_date_is_offered_for_the_count(nurse, patient):
    page = nurse.open(patient).submit("/samples", {"date": "3 Jan 2027"})
    assert "Blood sample taken Result pending" in page.text
    [void] = [url for url in page.links if "/entries/" in url][1:2]
    assert "Save the correction" not in nurse.open(void).text

    assert page.fields("/measurements")["date"] == ["3 Jan 2027"]
    assert "Result pending" not in page.submit("/measurements", {"cd4": "310"}).text


def test_a_reduced_dose_is_offered_as_the_cap(clinician, mid_cycle):
    page = clinician.open(mid_cycle).submit("/injections", {"dose": "10"})
    [url] = [url for url in page.links if "/queries/" in url]
    query = clinician.open(url)
    assert "Yes: cap this patient’s dose at 10 µg/kg" in query.text
    answered = query.submit(url, {"answer": "confirmed", "reason": "Rash."})
    assert "dose capped at 10 µg/kg" in answered.text
