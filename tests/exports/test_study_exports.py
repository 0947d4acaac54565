from collections import Counter

import pytest

from tests.exports.plans import rows_of
from tests.support.records import PATIENT_B


@pytest.fixture
def cohort(enrol, work):
    """Two patients with advice, and one of each kind without."""
    patients = {name: enrol(name) for name in ("=1+1", "held", "overridden")}
    enrol("no-weight", {"parameters": PATIENT_B["parameters"]})
    enrol("no-count", {})
    patients["held"].hold()
    work()
    patients["overridden"].sign("overridden", "Rash").raise_for_status()
    enrol("queued")
    return patients


def result_of(client, patient):
    return client.get(f"/api/v1/plans/{patient.advice['plan_id']}").json()["result"]


def test_every_patient_is_listed_but_only_those_with_advice_have_dates(cohort, client, study):
    rows = rows_of(client.get(f"{study}/schedules.csv").content)

    assert Counter((row["subject_id"], row["status"], bool(row["date"])) for row in rows) == {
        ("'=1+1", "advice", True): 1,
        ("'=1+1", "forecast", True): 6,
        ("no-weight", "advice", True): 1,
        ("no-weight", "forecast", True): 6,
        ("held", "on_hold", False): 1,
        ("overridden", "overridden", False): 1,
        ("no-count", "not_plannable", False): 1,
        ("queued", "planning", False): 1,
    }


def test_a_patient_who_needs_nothing_more_is_listed(patient, client, study, work):
    patient.post("injections", date="2025-01-06", dose=20).raise_for_status()
    work()
    (row,) = rows_of(client.get(f"{study}/schedules.csv").content)
    assert (row["status"], row["date"]) == ("no_injection", "")
    assert row["next_decision"].startswith("No further injection")


def test_the_drug_need_adds_up_by_month_and_says_whom_it_leaves_out(cohort, client, study):
    need = client.get(f"{study}/drug-need").json()
    months, result = need["months"], result_of(client, cohort["=1+1"])

    assert [month["month"] for month in months] == [f"2027-{n:02}" for n in range(1, 11)]
    assert [month["total_mg"] for month in months] == [5.6, 0, 5.6, 0, 2.8, 0, 0, 2.8, 0, 2.8]
    first = months[0]
    assert (first["patients"], first["injections"], first["injections_without_weight"]) == (3, 6, 2)
    assert sum(month["total_mg"] + month["reserve_mg"] for month in months) == pytest.approx(
        2 * 1.4 * result["simulation"]["injections"], abs=0.03
    )
    assert need["patients"] == 3
    assert need["left_out"] == {"on_hold": 1, "not_plannable": 1, "planning": 1}

    rows = rows_of(client.get(f"{study}/drug-need.csv").content)
    assert [float(row["total_mg"]) for row in rows] == [month["total_mg"] for month in months]
    assert {row["patients_left_out"] for row in rows} == {"3"}


def test_an_overdue_patient_needs_the_drug_now_but_has_no_date_to_follow(
    patient, client, study, work, travel
):
    work()
    travel("2027-02-02")
    first = client.get(f"{study}/drug-need").json()["months"][0]
    (row,) = rows_of(client.get(f"{study}/schedules.csv").content)

    assert (first["month"], first["injections"]) == ("2027-02", 2)
    assert (row["status"], row["date"]) == ("outdated", "")


def test_an_empty_study_needs_nothing(client, study):
    (month,) = client.get(f"{study}/drug-need").json()["months"]
    assert (month["month"], month["total_mg"]) == ("2027-01", 0)
    assert rows_of(client.get(f"{study}/schedules.csv").content) == []
