"""Queries, stops, a patient's limits and amendments, through their forms."""

import pytest

pytestmark = pytest.mark.usefixtures("no_simulation")


def follow(person, page, part):
    return person.open(next(url for url in page.links if part in url))


def test_a_typed_weight_is_queried_on_the_page_and_the_worklist(clinician, study, patient):
    page = clinician.open(patient).submit("/weights", {"weight_kg": "154"})
    clinician.wait_for_plans()

    for text in (clinician.open(patient).text, clinician.open(f"{study}?flag=needs_review").text):
        assert "Review: a query is open The weight of 154 kg" in text
        assert "Inject 20" not in text
    query = follow(clinician, page, "/queries/")
    assert list(query.submit(query.path).errors) == ["field-reason"]
    mending = follow(clinician, query, "/entries/")
    page = mending.submit("/correction", {"weight_kg": "154 lb", "reason": "Pounds."})
    assert "69.85 kg on 4 Jan 2027" in page.text
    assert "Closed queries (1)" in page.text
    assert "This query is closed Corrected by" in query.submit(query.path, {"reason": "Late."}).text


def test_a_query_is_confirmed(clinician, patient):
    page = clinician.open(patient).submit("/weights", {"weight_kg": "100"})
    query = follow(clinician, page, "/queries/")
    query.submit(query.path, {"reason": "Weighed twice."})
    clinician.wait_for_plans()

    assert "(2,000 µg)" in clinician.open(patient).text


def test_no_page_of_an_overridden_patient_shows_the_injection(clinician, study, patient):
    page = clinician.open(patient).submit("/sign-off", {"reason": "Rash."})
    what_if = follow(clinician, page, "/what-if")
    plan = clinician.open(what_if.path.removesuffix("/what-if"))

    for each in (page, what_if, plan, clinician.open(study)):
        assert "Rash." in each.text
        assert "Inject 20" not in each.text
    follow(clinician, page, "/override").submit("/override", {"reason": "Cleared."})
    clinician.wait_for_plans()
    assert "Inject 20" in clinician.open(patient).text


def test_a_withdrawn_patient_and_a_closed_study_say_so(clinician, study, patient):
    typed = {"status": "withdrawn", "reason": "Moved away."}
    page = clinician.open(f"{patient}/participation").submit("/participation", typed)

    assert "Off study: the patient withdrew Moved away." in page.text
    assert patient not in clinician.open(study).links
    assert patient in follow(clinician, clinician.open(study), "flag=off_study").links
    closed = clinician.open(f"{study}/closure").submit("/closure", {"reason": "Finished."})
    assert "This study is closed Finished." in closed.text


def test_a_cap_and_absences_are_typed_and_survive_the_next_change(clinician, client, patient):
    typed = {"max_dose": "10", "absences.1.first": "9 Feb 2027", "absences.1.last": "1 Feb 2027"}
    refused = clinician.open(f"{patient}/details").submit("/details", typed | {"reason": "Rash."})
    assert list(refused.errors) == ["field-absences-1-last"]
    refused.submit("/details", {"absences.1.last": "12 Feb 2027"})

    clinician.open(f"{patient}/details").submit("/details", {"weight_kg": "71", "reason": "Scale."})

    record = client.get(f"/api/v1{patient}").json()
    away = [{"first": "2027-02-09", "last": "2027-02-12"}]
    assert (record["max_dose"], record["absences"], record["weight_kg"]) == (10, away, 71)


def test_a_typed_instant_takes_the_study_s_date(clinician, client, study, patient):
    client.patch(f"/api/v1{study}", json={"timezone": "Australia/Sydney"})
    typed = {"date": "2026-12-13T22:30:00Z", "dose": "20"}

    assert "14 Dec 2026 is recorded" in clinician.open(patient).submit("/injections", typed).text


def test_an_amendment_is_saved_only_as_it_was_previewed(clinician, client, study, patient):
    typed = {"protocol.doses": ["10"], "reason": "Amendment 2."}
    preview = clinician.open(f"{study}/edit").submit("/edit", typed)
    assert "changes the next decision of 1 patient" in preview.text
    assert "Inject 10 µg/kg (700 µg)" in preview.text

    again = preview.submit("/edit", {"protocol.doses": ["15"]})
    assert "Inject 15 µg/kg" in again.text
    assert client.get(f"/api/v1{study}").json()["version"] == 1

    assert "Amendment 2. 15 µg/kg" in again.submit("/edit").text
