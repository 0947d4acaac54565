import datetime as dt

import pytest

from app.advice.worklist import planning_count
from app.jobs.plans import waiting_plans
from app.patients import changes
from app.patients import entry_checks as ledger
from app.patients.bulk import Row, dated_weights, known_values, preview_rows, stage_rows
from app.patients.schemas import PatientDetails
from app.planning.request import Injection, Measurement
from app.plans import service
from app.studies.service import get_study

DAY = "2027-01-04"


def count(subject_id, cd4, date=DAY):
    return Row(subject_id, Measurement(date=date, cd4=cd4))


def dose(subject_id, dose, date=DAY):
    return Row(subject_id, Injection(date=date, dose=dose))


def details(subject_id, **values):
    return Row(subject_id, PatientDetails.model_validate(values))


def outcomes(review):
    return [check.outcome for check in review.checks]


@pytest.fixture
def store(session, study):
    def store(*rows, **options):
        review = stage_rows(session, get_study(session, "S1"), rows, source="lab.csv", **options)
        session.commit()
        return review

    return store


@pytest.fixture
def subjects(client, study):
    return lambda: {row["subject_id"] for row in client.get(f"{study}/patients").json()["items"]}


def test_a_review_changes_nothing(session, study, subjects):
    review = preview_rows(
        session, get_study(session, "S1"), [count("A", 300), count("A", 300), count("A", 310)]
    )
    session.commit()

    assert outcomes(review) == ["added", "duplicate", "replicate"]
    assert (review.new_subjects, subjects()) == (["A"], set())


def test_rows_enrol_audit_and_plan_each_patient_once(session, store, audited, monkeypatch):
    monkeypatch.setattr(changes, "BATCH", 2)
    monkeypatch.setattr(service, "MAX_WAITING", 0)
    rows = [count(name, 300) for name in ("1017", "001017", "C")]
    rows += [dose("C", 20), details("C", weight_kg=70), details("D")]

    first, again = store(*rows), store(*rows)

    assert (first.changed_patients, again.changed_patients) == (4, 0)
    assert set(outcomes(again)) == {"duplicate"}
    study = get_study(session, "S1")
    assert planning_count(session, study) == 3
    assert {priority for _, priority in waiting_plans(session, 9)} == {service.Priority.COHORT}
    entries = [{"date": DAY, "cd4": 300}, {"date": DAY, "dose": 20}, {"date": DAY, "weight_kg": 70}]
    assert audited("patient")[2][2:] == ({"entries": entries}, "lab.csv")
    assert [weight.weight_kg for weight in dated_weights(session, study)["C"]] == [70]
    assert known_values(session, study, "cd4", ["C", "Z"]) == {("C", dt.date(2027, 1, 4)): [300]}


@pytest.mark.parametrize(
    "bad",
    [
        count("B", 300, "2027-01-05"),
        count("B/1", 300),
        details("B", parameters={"mu_r": 0.001}),
    ],
)
def test_one_bad_row_stops_all_unless_it_is_left_out(store, subjects, bad):
    stopped = store(count("A", 300), bad)
    assert (outcomes(stopped), stopped.staged, subjects()) == (["added", "refused"], False, set())

    assert store(count("A", 300), bad, leave_out=True).staged
    assert subjects() == {"A"}


def test_neither_of_two_differing_injections_is_preferred(patient, store):
    patient.post("injections", date="2026-12-28", dose=20)
    rows = [dose("001", 20), dose("001", 10), dose("001", 20)]
    rows += [dose("001", 20, "2026-12-28"), dose("001", 10, "2026-12-28"), count("001", 300)]

    review = store(*rows, leave_out=True)

    assert outcomes(review) == ["conflict"] * 3 + ["duplicate", "conflict", "added"]
    assert patient.get()["injections"] == [{"date": "2026-12-28", "dose": 20}]


def test_a_record_that_would_overflow_takes_none_of_its_rows(store, subjects, monkeypatch):
    monkeypatch.setattr(ledger, "MAX_HISTORY_ROWS", 2)

    review = store(*(count("A", cd4) for cd4 in (300, 310, 320)), leave_out=True)

    assert (outcomes(review), subjects()) == (["refused"] * 3, set())


def test_a_file_sent_again_does_not_undo_a_correction(patient, store):
    store(dose("001", 20))
    entry = patient.get("entries")["items"][0]["id"]
    right = {"date": DAY, "dose": 10}
    patient.post(f"entries/{entry}/correction", reason="Chart", injection=right)

    assert outcomes(store(dose("001", 20))) == ["voided"]
    assert patient.get()["injections"] == [right]


def test_details_are_merged_and_supersede_the_plan(patient, store, work):
    work()
    before = patient.get()

    [check] = store(details("001", parameters={"rho": 1.5})).checks

    after = patient.get()
    assert (check.outcome, "1.5" in check.message) == ("updated", True)
    assert after["parameters"] == before["parameters"] | {"rho": 1.5}
    assert (after["weight_kg"], after["version"], after["advice"]["state"]) == (70, 2, "planning")


@pytest.mark.parametrize("act", [("plans", {}), ("measurements", {"date": DAY, "cd4": 310})])
def test_a_clinician_s_patient_moves_ahead_of_the_cohort(session, store, patient, work, act):
    work()
    store(count("A", 300), count("001", 300))

    patient.post(act[0], **act[1])

    assert waiting_plans(session, 9)[0] == (patient.advice["plan_id"], service.Priority.PROMPT)
    assert len(waiting_plans(session, 9)) == 2
