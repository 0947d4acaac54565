"""Participation, closing a study, one patient's limits, and what a file reports."""

import datetime as dt
import shutil
from pathlib import Path

import pytest

from app.ops.schema import migrate
from app.patients.bulk import Row, stage_rows
from app.patients.doubts import OffStudy, Retraction, doubts_about
from app.patients.readings import Reading, Weight
from app.patients.sources import void_import
from app.patients.tables import likeness
from app.planning.request import Injection
from app.studies.service import get_study
from tests.support.commands import il7
from tests.support.records import Record, day

TODAY = dt.date(2027, 1, 4)


pytestmark = pytest.mark.usefixtures("no_simulation")


@pytest.fixture
def store(session, study):
    def store(*values, **more):
        rows = [Row("001", value) for value in values]
        staged = stage_rows(session, get_study(session, "S1"), rows, source="lab.csv", **more)
        session.commit()
        return [check.outcome for check in staged.checks]

    return store


def test_a_patient_off_study_leaves_the_worklist_and_is_planned_no_more(
    client, study, patient, work
):
    work()
    plan = patient.advice["plan_id"]

    patient.take_part("died")
    patient.post("measurements", date=day(-1), cd4=200)

    assert (patient.advice["state"], patient.advice["decision"], work()) == ("off_study", None, 0)
    assert client.get(f"/api/v1/plans/{plan}").json()["advice"]["decision"] is None
    assert client.get(f"{study}/patients").json()["total"] == 0
    assert client.get(f"{study}/patients?flag=off_study").json()["total"] == 1
    assert client.get(f"{study}/decisions").json()["items"][0]["advice"]["state"] == "off_study"
    assert patient.post("plans").status_code == 409
    patient.take_part("active")
    assert (work(), patient.advice["state"]) == (1, "current")


def test_a_closed_study_advises_and_enrols_nobody_until_it_reopens(client, study, patient, work):
    patient.hold()
    client.put(f"{study}/closure", json={"closed": True, "reason": "Stopped for futility"})
    work()

    assert (patient.advice["state"], patient.advice["detail"]) == (
        "off_study",
        "Stopped for futility",
    )
    assert client.get(f"{study}/patients").json()["total"] == 0
    assert Record(client, "002").put({}).status_code == 409
    client.put(f"{study}/closure", json={"closed": False, "reason": "Resumed"})
    assert patient.advice["state"] == "on_hold"


def test_a_dose_cap_and_an_absence_are_kept_by_the_advice(patient, work):
    patient.put({"max_dose": 10, "absences": [{"first": day(), "last": day(9)}]})
    work()

    decision = patient.advice["decision"]
    assert (decision["dose"], decision["date"]) == (10, day(10))


def test_an_old_weight_is_pointed_out(enrol, work):
    patient = enrol("001", {"parameters": {"lambda": 1.86, "rho": 1.1}})
    patient.post("weights", date=day(-300), weight_kg=70)
    work()

    assert "old_weight" in patient.warnings


def test_a_weight_can_return_to_an_earlier_value_of_its_date(patient):
    for weight_kg, status in [(72, 201), (70, 201), (70, 200)]:
        assert patient.post("weights", date=day(), weight_kg=weight_kg).status_code == status

    assert (patient.get()["weight_kg"], patient.get()["version"]) == (70, 3)


@pytest.mark.parametrize(("answer", "state"), [("confirm", "off_study"), ("reject", "planning")])
def test_a_reported_death_is_queried_once(patient, store, answer, state):
    assert store(OffStudy("died", TODAY)) == ["queried"]
    [query] = patient.open_queries

    patient.post(f"queries/{query['id']}/{answer}", reason="Asked the site")

    assert (store(OffStudy("died", TODAY)), patient.advice["state"]) == (["duplicate"], state)
    assert patient.post(f"queries/{query['id']}/confirm", reason="Again").status_code == 409


def test_a_retraction_queries_its_entry_and_enrols_nobody(client, study, enrol, store):
    retraction = Retraction("injection", TODAY, None, "entered-in-error")
    assert store(retraction) == ["duplicate"]
    patient = enrol("001")
    entry = patient.post("injections", date=day(), dose=20).json()["entry"]["id"]

    assert store(retraction) == ["queried"]

    [query] = patient.open_queries
    assert query["entry_id"] == entry
    assert patient.post(f"queries/{query['id']}/reject", reason="No").status_code == 409
    patient.post(f"entries/{entry}/void", reason="Not given")
    assert patient.open_queries == []


def test_an_undone_import_closes_its_queries_and_can_be_sent_again(patient, session, store):
    injection = Injection(date=TODAY, dose=20)
    store(injection, Weight(date=TODAY, weight_kg=154), import_id="first")
    assert len(patient.open_queries) == 1

    assert void_import(session, get_study(session, "S1"), "first", "Wrong file") == 2
    session.commit()

    assert (patient.get()["weight_kg"], patient.get()["injections"]) == (70, [])
    assert (store(injection), patient.open_queries) == (["added"], [])


@pytest.mark.parametrize(
    ("weights", "doubted"),
    [
        ({0: 70, 7: 74, 90: 63, 400: 82}, []),
        ({0: 70, 10: 171, 20: 72}, [171]),
        ({0: 70, 2000: 154}, [154]),
        ({0: 160, 30: 158, 60: 159}, [160]),
        ({0: 120, 7: 70, 14: 70, 21: 71}, [70]),
    ],
)
def test_one_wrong_weight_raises_one_query(weights, doubted):
    live = [Reading(TODAY + dt.timedelta(days), weight_kg=kg) for days, kg in weights.items()]

    assert [doubt.reading.weight_kg for doubt in doubts_about(live, None, ())] == doubted


def test_ids_are_alike_only_by_case_punctuation_and_leading_zeros():
    assert len({likeness(each) for each in ("PT-07", "pt-07", "pt7", "PT_007")}) == 1
    assert len({likeness(each) for each in ("1-11", "11-1", "111", "PT-70", "PT-7", "?", "!")}) == 7


def test_a_released_database_keeps_its_overrides_holds_and_weights(database, client_for, travel):
    """Written by the release, in which a hold had wiped out the override of the patient `lost`."""
    file = Path(__file__).with_name("standing-0001.sqlite")
    if database.settings.database_url:
        assert il7(database.settings, "restore", file).exit_code == 0
    else:
        database.close()
        shutil.copyfile(file, database.settings.sqlite_file)
        migrate(database)
    travel("2026-03-10")
    client, url = client_for("clinician"), "/api/v1/studies/OLD/patients"

    def stops(subject_id):
        advice = client.get(f"{url}/{subject_id}").json()["advice"]
        return [(stop["kind"], stop["reason"]) for stop in advice["stops"]]

    assert stops("standing") == stops("lost") == [("override", "Rash")]
    assert stops("given") == stops("accepted") == []
    assert stops("held") == [("hold", "Fever")]
    [weight] = client.get(f"{url}/reweighed/weights").json()["items"]
    assert (weight["date"], weight["weight_kg"]) == ("2026-03-11", 63)  # In Sydney.
    [injection] = client.get(f"{url}/given/entries").json()["items"]
    client.post(f"{url}/given/entries/{injection['id']}/void", json={"reason": "Not given"})
    assert stops("given") == [("override", "Rash")]
    assert client.get("/api/v1/studies/OLD/versions").json()["items"][0]["model"] == "paper"
