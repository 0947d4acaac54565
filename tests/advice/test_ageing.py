import pytest
from sqlalchemy.exc import OperationalError

from app.advice import publishing as refresh
from app.advice.current import current_advice
from app.advice.publishing import refresh_aged, refresh_if_outdated
from app.jobs.plans import waiting_plans
from app.patients.service import get_patient
from app.plans.service import Priority
from app.studies.service import get_study


@pytest.fixture
def live_until(travel, database, work):
    """Lets the periodic refresh and the worker run on the nth day of 2027."""

    def live_until(day):
        travel("2026-12-31", days=day)
        with database.session() as session:
            queued = refresh_aged(session)
        work()
        return queued

    return live_until


def test_a_decision_whose_date_has_passed_is_withheld_before_any_refresh(patient, work, travel):
    work()
    travel("2027-01-05")

    assert (patient.advice["state"], patient.advice["decision"]) == ("outdated", None)
    assert "overdue" in patient.row["flags"]
    assert patient.sign("accepted").status_code == 409


def test_an_overdue_start_is_planned_daily_for_four_weeks_and_then_weekly(
    patient, work, live_until
):
    work()

    refreshed = [day for day in range(4, 47) if live_until(day)]

    assert refreshed == [*range(5, 33), 39, 46]
    assert patient.advice["decision"]["date"] == "2027-02-15"
    assert (patient.row["due_on"], patient.row["flags"][0]) == ("2027-01-04", "overdue")


def test_a_new_count_does_not_hide_that_a_start_is_overdue(patient, work, travel):
    work()
    travel("2027-01-08")
    patient.post("measurements", date="2027-01-08", cd4=200)
    work()

    assert patient.row["due_on"] == "2027-01-04"


def test_a_start_that_is_put_off_is_no_longer_overdue(patient, work, travel):
    work()
    travel("2027-01-08")
    patient.put({"start_date": "2027-01-11"})
    work()

    assert (patient.row["due_on"], patient.row["flags"][0]) == ("2027-01-11", "due_this_week")


def test_a_start_missed_at_a_weekly_clinic_is_overdue_all_week(
    client, study, patient, work, live_until
):
    client.patch(study, json={"protocol": {"clinic_weekdays": ["mon"]}})
    work()
    live_until(5)

    assert patient.advice["decision"]["date"] == "2027-01-11"
    assert patient.row["flags"][0] == "overdue"


def test_a_slot_is_overdue_within_its_window_and_missed_after_it(patient, work, live_until):
    patient.post("injections", date="2027-01-04", dose=20)
    work()
    assert "due_this_week" not in patient.row["flags"]
    assert (live_until(11), patient.row["flags"][0]) == (0, "due_this_week")

    for day in (12, 13):
        live_until(day)
        assert patient.advice["decision"]["date"] == f"2027-01-{day}"
        assert (patient.row["due_on"], patient.row["flags"][0]) == ("2027-01-11", "overdue")

    live_until(14)
    assert patient.advice["decision"]["cycle"] == 2
    assert "overdue" not in patient.row["flags"]
    assert "missed_slot" in [warning["code"] for warning in patient.row["warnings"]]


def test_an_override_of_a_slot_outlasts_its_window(patient, work, live_until):
    patient.post("injections", date="2027-01-04", dose=20)
    work()
    patient.sign("overridden", "Rash")

    live_until(12)
    assert patient.advice["state"] == "overridden"
    live_until(14)
    assert (patient.advice["state"], patient.advice["detail"]) == ("overridden", "Rash")
    assert "missed_slot" not in [warning["code"] for warning in patient.row["warnings"]]


def test_an_override_of_a_start_outlasts_new_dates_and_counts(patient, work, travel, live_until):
    work()
    patient.sign("overridden", "Rash")
    travel("2027-01-05")
    assert patient.sign("accepted", "Cleared").status_code == 409

    live_until(5)
    patient.post("measurements", date="2027-01-05", cd4=220)
    work()
    assert (patient.advice["state"], patient.advice["detail"]) == ("overridden", "Rash")
    assert (patient.row["due_on"], patient.row["flags"][0]) == ("2027-01-04", "overdue")

    patient.post("injections", date="2027-01-05", dose=10)
    patient.confirm_queries()
    work()
    assert (patient.advice["state"], patient.advice["sign_off"]) == ("current", None)


def test_patients_on_hold_or_past_the_horizon_are_left_alone(enrol, work, live_until):
    enrol("held").hold()
    enrol("ended").post("injections", date="2025-01-06", dose=20)
    work()

    assert live_until(31) == 0


def test_opening_a_patient_puts_their_refresh_first(patient, session, work, travel, actor_for):
    def look():
        refresh_if_outdated(session, get_patient(session, get_study(session, "S1"), "001"))
        return [priority for _, priority in waiting_plans(session, 9)]

    work()
    assert look() == []
    travel("2027-01-05")
    refresh_aged(session)
    assert [priority for _, priority in waiting_plans(session, 9)] == [Priority.REFRESH]

    assert look() == [Priority.PROMPT]
    work()
    travel("2027-01-06")
    assert look() == [Priority.PROMPT]


def test_a_record_can_be_opened_when_its_refresh_cannot_be_stored(
    patient, session, work, travel, actor_for, monkeypatch
):
    def disk_is_full(*_):
        raise OperationalError("INSERT", None, OSError("database or disk is full"))

    work()
    travel("2027-01-05")
    monkeypatch.setattr(refresh, "plan_again", disk_is_full)
    opened = get_patient(session, get_study(session, "S1"), "001")

    refresh_if_outdated(session, opened)

    assert current_advice(opened).state == "outdated"


def test_a_count_that_grows_stale_before_the_decision_gets_its_warning(patient, work, live_until):
    patient.put({"start_date": "2027-03-01"})
    patient.post("measurements", date="2026-10-10", cd4=200)
    work()
    assert "stale_data" not in [warning["code"] for warning in patient.row["warnings"]]

    assert [day for day in range(5, 15) if live_until(day)] == [10]
    assert "stale_data" in [warning["code"] for warning in patient.row["warnings"]]


def test_advice_to_skip_holds_for_its_window_and_is_never_overdue(enrol, work, live_until):
    patient = enrol("001", {"parameters": {"lambda": 3.2, "rho": 2.06}})
    patient.post("injections", date="2027-01-04", dose=20)
    work()

    assert (live_until(13), patient.advice["decision"]["action"]) == (0, "skip")
    assert patient.row["due_on"] is None
    assert (live_until(14), patient.advice["decision"]["slot"]) == (1, 1)
