"""What a later file does to a record, and undoing an import. Through the API."""

import json

import pytest
from sqlalchemy import select, update

from app.audit.tables import AuditEntry
from app.imports.tables import Import
from tests.imports.test_fhir import administration, ndjson, observation

DAY = "2026-03-07"
FIRST = f"subject,date,cd4,dose\nA,{DAY},350,20"
STORED = {("A", DAY, 350, None, None), ("A", DAY, None, None, 20)}


def state(study):
    return study.patient("A")["advice"]["state"]


@pytest.mark.parametrize(
    "later",
    [
        ndjson(administration(status="entered-in-error")),
        ndjson(observation(value=530, status="corrected")),
        f"subject,date,dose,given\nA,{DAY},,no",
        f"subject,date,dose,deleted\nA,{DAY},20,1",
        f"subject,date,dose\nA,{DAY},0",
        f"subject,date,cd4,status\nA,{DAY},350,entered in error",
        f"subject,date,cd4,status\nA,{DAY},350,Died",
        "subject,date of death\nA,2026-04-01\nB,",
        "USUBJID,DSDECOD\nA,WITHDRAWAL BY SUBJECT",
        json.dumps({"resourceType": "Patient", "id": "A", "deceasedBoolean": True}),
    ],
)
def test_a_file_that_takes_an_entry_back_or_ends_the_patient_raises_one_query(study, later):
    study.commit(FIRST)
    assert len(study.preview(later)["queries"]) == 1
    assert state(study) != "needs_review"
    assert study.commit(later)["counts"]["queried"] == 1
    assert state(study) == "needs_review"
    assert study.entries() >= STORED
    assert study.preview(later)["queries"] == []


@pytest.mark.parametrize(
    "row", [f"{DAY},20,planned,IL-7", f"{DAY},20,cancelled,placebo", "2026-03-14,20,withheld,IL-7"]
)
def test_a_row_about_something_else_takes_nothing_back(study, row):
    study.commit(FIRST)
    assert study.preview(f"subject,date,dose,status,drug\nA,{row}")["queries"] == []


def test_a_total_is_converted_by_the_stored_weight_of_its_date(study):
    study.commit("subject,date,weight\nA,2026-03-01,70\nA,2026-05-01,63")
    study.commit(f"subject,date,dose (ug)\nA,{DAY},1400\nA,2026-05-20,1260")
    assert {entry[4] for entry in study.entries()} == {20}


def test_utc_takes_its_date_in_the_studys_time_zone(study):
    made = study.client.post(
        "/api/v1/studies", json={"code": "AU", "name": "Sydney", "timezone": "Australia/Sydney"}
    )
    file = {"file": b"subject,date,dose\nA,2026-03-01T22:30:00Z,20"}
    report = study.client.post(f"/api/v1/studies/{made.json()['code']}/imports", files=file).json()
    assert report["additions"][0]["date"] == "2026-03-02"


def test_an_answer_is_kept_and_only_a_new_value_is_asked_about(study):
    table = "subject,date,dose,Podano\nA,{},20,{}"
    study.commit(table.format(DAY, "tak"), values={"Podano": {"tak": "use"}})
    assert study.preview(table.format("2026-03-14", "TAK"))["counts"]["added"] == 1
    [question] = study.preview(table.format(DAY, "tak") + "\nA,2026-03-14,20,nie")["questions"]
    assert "“nie”" in question["text"]
    assert "tak" not in question["text"]


def test_a_confirmed_history_is_not_asked_about_again(study):
    table = "subject,date,dose\n" + "".join(f"A,2026-03-{day:02},20\n" for day in range(1, 30, 7))
    assert study.preview(table)["questions"]
    study.commit(table, doses="given")
    assert not study.preview(table)["questions"]


def test_an_undone_import_makes_way_for_the_corrected_file(study):
    study.commit("subject,date,cd4\nA,2026-02-01,330")
    wrong = study.commit(FIRST.replace("350", "3500"))
    assert study.undo(wrong, " ").status_code == 422
    assert study.undo(wrong).json()["undo_reason"] == "The wrong file"
    assert study.entries() == {("A", "2026-02-01", 330, None, None)}
    assert study.undo(wrong).status_code == 409
    assert study.session.scalar(select(AuditEntry.reason).filter_by(action="import.undone"))
    assert study.commit(FIRST)["queries"] == []
    assert study.entries() > STORED


def test_an_undo_restores_parameters_unless_changed_since(study):
    study.commit("id,lambda,rho\nA,2.5,2\nB,2.5,2")
    wrong = study.commit("id,lambda,rho\nA,3,1\nB,3,1\nC,3,1")
    study.commit("id,lambda,rho\nB,4,1")
    study.undo(wrong)
    rhos = {subject: patient.parameters.rho for subject, patient in study.patients().items()}
    assert rhos == {"A": 2, "B": 1, "C": None}


def test_an_undo_forgets_the_imports_answers(study):
    table = f"subject,date,dose,Podano\nA,{DAY},20,nie"
    study.undo(study.commit(table, values={"Podano": {"nie": "use"}}))
    assert study.preview(table)["questions"]


def test_an_import_whose_entries_are_not_marked_cannot_be_undone(study):
    report = study.commit(FIRST)
    study.session.execute(update(Import).values(replaced=None))
    study.session.commit()
    assert "one by one" in study.undo(report).json()["detail"]


def test_a_corrected_date_does_not_pass_as_a_second_injection(study):
    study.commit(FIRST)
    moved = "subject,date,dose,status\nA,2026-03-14,20,corrected"
    [query] = study.commit(moved)["queries"]
    assert "7 Mar 2026" in str(query)
    assert study.preview(moved)["queries"] == []


@pytest.mark.parametrize(("right_kg", "is_queried"), [(59, True), (93, False)])
def test_a_dose_is_queried_when_the_weight_behind_it_is_undone(study, travel, right_kg, is_queried):
    wrong = study.commit("subject,date,weight\nA,2026-03-01,95")
    study.commit(f"subject,date,cd4,dose (ug)\nA,{DAY},300,1180")
    travel(minutes=1)
    study.undo(wrong)
    corrected = f"subject,date,weight\nA,2026-03-01,{right_kg}"
    assert bool(study.preview(corrected)["queries"]) == is_queried
    study.commit(corrected)
    assert (state(study) == "needs_review") == is_queried

    url = "/api/v1/studies/S1/patients/A/entries"
    [given] = [entry for entry in study.client.get(url).json()["items"] if entry["dose"]]
    mended = {"reason": "Reweighed", "injection": {"date": DAY, "dose": 1180, "unit": "µg"}}
    study.client.post(f"{url}/{given['id']}/correction", json=mended).raise_for_status()
    assert state(study) != "needs_review"
