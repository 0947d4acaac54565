import pytest

from app.errors import Conflict, InvalidInput
from app.patients import entry_checks as ledger
from app.patients.entries import enrol_patient
from app.patients.schemas import NewMeasurement, PatientDetails
from app.planning.request import History
from app.studies.service import get_study

DAY = "2027-01-04"


def fault(answer):
    assert answer.status_code == 422, answer.text
    error = answer.json()["errors"][0]
    return error["field"], error["message"]


def test_the_record_is_shaped_as_a_history_by_date(patient):
    patient.post("injections", date=DAY, dose=20)
    patient.post("measurements", date=DAY, cd4=340, ki67_count=8)
    patient.post("measurements", date="2026-12-21", cd4=320)
    patient.post("injections", date="2026-12-28", dose=10)

    record = patient.get()

    assert record["measurements"] == [
        {"date": "2026-12-21", "cd4": 320},
        {"date": DAY, "cd4": 340, "ki67_count": 8},
    ]
    assert record["injections"] == [{"date": "2026-12-28", "dose": 10}, {"date": DAY, "dose": 20}]
    History.model_validate({kind: record[kind] for kind in ("measurements", "injections")})


@pytest.mark.parametrize(
    ("kind", "values"), [("measurements", {"cd4": 340}), ("injections", {"dose": 20})]
)
def test_the_same_entry_twice_is_stored_once_and_changes_nothing(patient, work, kind, values):
    first = patient.post(kind, date=DAY, **values)
    work()
    again = patient.post(kind, date=DAY, **values)

    assert (first.status_code, again.status_code) == (201, 200)
    assert again.json()["outcome"] == "duplicate"
    assert again.json()["entry"] == first.json()["entry"]
    assert len(patient.get()[kind]) == 1
    assert patient.advice["state"] == "current"


def test_two_counts_of_one_date_are_kept_and_reported(patient):
    patient.post("measurements", date=DAY, cd4=340)
    second = patient.post("measurements", date=DAY, cd4=310).json()

    assert second["outcome"] == "replicate"
    assert "340 cells/µL" in second["notes"][0]
    assert [count["cd4"] for count in patient.get()["measurements"]] == [310, 340]
    assert [entry["replicate"] for entry in patient.get("entries")["items"]] == [True, True]


def test_a_count_sent_again_with_its_ki67_is_not_doubled(patient):
    patient.post("measurements", date=DAY, cd4=340)
    assert patient.post("measurements", date=DAY, cd4=340, ki67_count=8).status_code == 201
    assert patient.post("measurements", date=DAY, ki67_count=8).status_code == 200

    assert patient.get()["measurements"] == [{"date": DAY, "cd4": 340, "ki67_count": 8}]
    assert patient.post("measurements", date=DAY, ki67_count=9).json()["outcome"] == "replicate"


def test_ki67_cannot_exceed_the_cd4_of_its_date_in_either_order(enrol):
    first, second = enrol("A"), enrol("B")
    first.post("measurements", date=DAY, cd4=100)
    second.post("measurements", date=DAY, ki67_count=150)

    assert fault(first.post("measurements", date=DAY, ki67_count=150))[0] == "ki67_count"
    assert fault(second.post("measurements", date=DAY, cd4=100))[0] == "cd4"


def test_two_injections_on_one_date_conflict(patient):
    patient.post("injections", date=DAY, dose=20)
    answer = patient.post("injections", date=DAY, dose=10)

    assert answer.status_code == 409
    assert "20 µg/kg on 4 Jan 2027" in answer.json()["detail"]
    assert patient.get()["injections"] == [{"date": DAY, "dose": 20}]


def test_a_late_or_odd_injection_is_taken_and_marked(patient):
    patient.post("injections", date="2026-12-26", dose=20)
    late = patient.post("injections", date=DAY, dose=15).json()

    assert (late["entry"]["cycle"], late["entry"]["slot"]) == (1, 2)
    assert late["entry"]["deviations"] == ["15 µg/kg is not a protocol dose", "2 days late"]


@pytest.mark.parametrize(("zone", "status"), [("UTC", 422), ("Pacific/Kiritimati", 201)])
def test_the_future_begins_by_the_study_s_clock(client, study, patient, zone, status):
    client.patch(study, json={"timezone": zone})

    assert patient.post("measurements", date="2027-01-05", cd4=340).status_code == status
    assert patient.post("injections", date="2027-01-05", dose=20).status_code == status
    assert fault(patient.post("injections", date="2027-01-06", dose=20))[0] == "date"


@pytest.mark.parametrize(
    ("sent", "stored"),
    [
        ({"cd4": 0.35, "unit": "10^9/L"}, {"cd4": 350}),
        ({"cd4": "0,35", "unit": "G/L"}, {"cd4": 350}),
        ({"cd4": "1,250"}, {"cd4": 1250}),
        ({"cd4": 400, "ki67_count": 2.5, "ki67_unit": "%"}, {"cd4": 400, "ki67_count": 10}),
        ({"cd4": 400, "ki67_count": "ND"}, {"cd4": 400}),
    ],
)
def test_a_count_is_converted_and_says_so(patient, sent, stored):
    answer = patient.post("measurements", date="2027-01-03T23:30-05:00", **sent)

    assert len(answer.json()["notes"]) == 1
    assert patient.get()["measurements"] == [{"date": "2027-01-03"} | stored]


def test_a_percentage_is_of_the_stored_count_unless_there_are_two(patient):
    percent = {"date": DAY, "ki67_count": 2, "ki67_unit": "%"}
    patient.post("measurements", date=DAY, cd4=400)
    assert patient.post("measurements", **percent).json()["entry"]["ki67_count"] == 8

    patient.post("measurements", date=DAY, cd4=300)
    assert fault(patient.post("measurements", **percent))[0] == "ki67_count"


def test_a_total_dose_needs_the_weight_and_is_audited_as_it_was_sent(patient, enrol, client):
    total = {"date": DAY, "dose": 1400, "unit": "µg"}

    assert patient.post("injections", **total).json()["entry"]["dose"] == 20
    assert client.get("/api/v1/audit").json()["items"][0]["new"]["as_sent"] == total
    assert "weight" in fault(enrol("002", {}).post("injections", **total))[1]


@pytest.mark.parametrize(
    ("kind", "sent", "field", "hint"),
    [
        ("measurements", {"cd4": 22, "unit": "%"}, "cd4", "percentage"),
        ("measurements", {"cd4": 0.35}, "cd4", "10^9/L"),
        ("measurements", {"cd4": "<20"}, "cd4", "<20"),
        ("measurements", {"cd4": "NA"}, "cd4", "Give a CD4 count"),
        ("measurements", {"cd4": True}, "cd4", "number"),
        ("measurements", {"cd4": 10**400}, "cd4", "finite"),
        ("measurements", {"cd4": 340, "date": "2026-03"}, "date", "full date"),
        ("measurements", {"cd4": 340, "date": "03/04/2026"}, "date", "2027-01-04"),
        ("injections", {"dose": 1400}, "dose", "total in µg"),
        ("injections", {"dose": 0}, "dose", "above 0"),
    ],
)
def test_a_likely_mix_up_is_refused_by_name(patient, kind, sent, field, hint):
    blamed, message = fault(patient.post(kind, **{"date": DAY} | sent))

    assert (blamed, hint in message) == (field, True)
    assert patient.get()[kind] == []


def test_a_full_record_takes_no_more(patient, monkeypatch):
    monkeypatch.setattr(ledger, "MAX_HISTORY_ROWS", 1)
    patient.post("measurements", date=DAY, cd4=340)

    assert "at most" in fault(patient.post("injections", date=DAY, dose=20))[1]


def test_a_correction_keeps_the_old_entry_and_audits_both(patient, audited):
    old = patient.post("measurements", date=DAY, cd4=340).json()["entry"]["id"]
    right = {"date": DAY, "cd4": 430}

    answer = patient.post(f"entries/{old}/correction", reason="Digits\nswapped", measurement=right)

    assert answer.json()["entry"]["corrects_id"] == old
    assert patient.get()["measurements"] == [right]
    entries = patient.get("entries")["items"]
    assert [(e["cd4"], e["void_reason"]) for e in entries] == [(340, "Digits swapped"), (430, None)]
    assert audited("measurement") == [
        ("measurement.added", None, {"date": DAY, "cd4": 340}, None),
        ("measurement.corrected", {"date": DAY, "cd4": 340}, right, "Digits swapped"),
    ]


def test_the_second_of_two_people_correcting_one_entry_is_stopped(patient):
    entry = patient.post("injections", date=DAY, dose=20).json()["entry"]["id"]

    def correct(dose):
        injection = {"date": DAY, "dose": dose}
        return patient.post(f"entries/{entry}/correction", reason="Chart", injection=injection)

    assert (correct(10).status_code, correct(15).status_code) == (201, 409)
    assert patient.get()["injections"] == [{"date": DAY, "dose": 10}]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ({"injection": {"date": "2026-12-28", "dose": 10}}, 409),
        ({"injection": {"date": DAY, "dose": 20}}, 409),
        ({"injection": {"date": "2027-01-05", "dose": 20}}, 422),
        ({"injection": {"date": DAY, "dose": 10}, "reason": " "}, 422),
        ({"measurement": {"date": DAY, "cd4": 340}}, 422),
        ({}, 422),
    ],
)
def test_a_refused_correction_leaves_the_entry_standing(patient, body, status):
    patient.post("injections", date="2026-12-28", dose=20)
    entry = patient.post("injections", date=DAY, dose=20).json()["entry"]["id"]

    answer = patient.post(f"entries/{entry}/correction", **{"reason": "Chart"} | body)

    assert answer.status_code == status
    assert len(patient.get()["injections"]) == 2


def test_correcting_into_an_entry_that_exists_does_not_double_it(patient):
    patient.post("measurements", date=DAY, cd4=430)
    wrong = patient.post("measurements", date=DAY, cd4=340).json()["entry"]["id"]
    right = {"date": DAY, "cd4": 430}

    patient.post(f"entries/{wrong}/correction", reason="Typo", measurement=right)

    assert patient.get()["measurements"] == [right]


def test_a_voided_entry_leaves_planning_and_can_be_entered_again(enrol, patient, audited):
    entry = patient.post("injections", date=DAY, dose=20).json()["entry"]["id"]

    assert enrol("002").post(f"entries/{entry}/void", reason="Not mine").status_code == 404
    assert patient.post(f"entries/{entry}/void", reason="Not given").json()["voided_at"]

    assert patient.get()["injections"] == []
    assert audited("injection.voided") == [
        ("injection.voided", {"date": DAY, "dose": 20}, None, "Not given")
    ]
    assert patient.post("injections", date=DAY, dose=20).status_code == 201


def test_enrolling_from_one_count_is_all_or_nothing(session, study, actor_for, audited):
    session.actor = actor_for("clinician", ["S1"])

    def enrol(date):
        count = NewMeasurement(date=date, cd4=300)
        return enrol_patient(session, get_study(session, "S1"), "007", PatientDetails(), count)

    with pytest.raises(InvalidInput, match="future"):
        enrol("2027-01-05")
    patient = enrol(DAY)

    assert (patient.last_cd4, patient.plan_count) == (300, 1)
    assert len(audited("patient.enrolled")) == 1
    with pytest.raises(Conflict, match="enrolled"):
        enrol(DAY)
