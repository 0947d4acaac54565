"""Which plan judges which count, with plans really made and stored as the days pass."""

import pytest

from app.jobs.storage import compact_superseded
from tests.support.records import STUDY


@pytest.fixture
def card(client, session):
    def card():
        compact_superseded(session)  # As a worker would have.
        return client.get(f"{STUDY}/model").json()

    return card


@pytest.fixture
def enter(patient, travel, work):
    """Record an entry on a day, and let the worker plan a minute later."""

    def enter(path, on=None, **entry):
        travel(on, minutes=1)
        answer = patient.post(path, **entry)
        assert answer.is_success, answer.text
        travel(minutes=1)
        work()
        return answer.json()

    return enter


@pytest.fixture
def treated(enter, patient):
    """Counted and injected on 4 January; gives the plan that then stands."""
    first = enter("measurements", date="2027-01-04", cd4=170)
    enter("injections", date="2027-01-04", dose=20)
    return {"plan_id": patient.advice["plan_id"], "first": first}


def test_a_count_is_scored_by_the_plan_that_stood_before_it(treated, enter, card, client):
    enter("measurements", "2027-01-08", date="2027-01-08", cd4=260)
    [count] = card()["counts"]
    band = client.get(f"/api/v1/plans/{treated['plan_id']}").json()["result"]["trajectory"]
    day = band["date"].index("2027-01-08")
    assert (count["plan_id"], count["days_since_injection"]) == (treated["plan_id"], 4)
    assert count["predicted"] == pytest.approx(band["median"][day], abs=0.51)
    assert count["p05"] < 0.8 * band["p05"][day] < band["p95"][day] < count["p95"]
    assert card()["baseline"]["last_count"]["typical_error"] == 260 - 170
    assert card()["unscored"] == {"no_plan": 1}
    assert card()["verdict"] == "too_few"


def test_a_late_entry_is_not_judged_by_a_plan_from_after_it_was_taken(treated, enter, card):
    enter("measurements", "2027-01-09", date="2027-01-09", cd4=280)
    enter("measurements", "2027-01-10", date="2027-01-07", cd4=240)
    assert [count["plan_id"] for count in card()["counts"]] == [treated["plan_id"]] * 2


def test_a_corrected_count_is_judged_by_the_plan_that_had_not_seen_it(treated, enter, card):
    typo = enter("measurements", "2027-01-08", date="2027-01-08", cd4=620)
    mended = {"date": "2027-01-08", "cd4": 260}
    enter(f"entries/{typo['entry']['id']}/correction", reason="Typo", measurement=mended)
    assert [(c["cd4"], c["plan_id"]) for c in card()["counts"]] == [(260, treated["plan_id"])]


def test_a_plan_that_rested_on_a_voided_count_is_not_blamed(treated, enter, card):
    enter("measurements", "2027-01-08", date="2027-01-08", cd4=260)
    enter(f"entries/{treated['first']['entry']['id']}/void", reason="Another patient's")
    assert (card()["counts"], card()["unscored"]) == ([], {"corrected_record": 1})


@pytest.mark.parametrize(("dose", "scored"), [(20, 1), (10, 0), (None, 0)])
def test_a_count_is_scored_only_after_the_injections_that_were_planned(
    treated, enter, card, dose, scored
):
    enter("measurements", "2027-01-18", date="2027-01-18", cd4=450)
    if dose:
        enter("injections", date="2027-01-11", dose=dose)
    assert len(card()["counts"]) == scored
    assert card()["unscored"].get("other_injections", 0) == 1 - scored
    assert len(card()["retrospective"]["counts"]) == 1 - scored


def test_plans_under_a_replaced_population_are_scored_apart(
    treated, enter, card, client, signed_in
):
    enter("measurements", "2027-01-08", date="2027-01-08", cd4=260)
    reader = signed_in("monitor", ["S1"])
    assert "1 to 14 days after an injection" in reader.get("/studies/S1/model").text
    client.patch(STUDY, json={"population": {"rho": 1.2}}).raise_for_status()
    assert (card()["overall"], card()["earlier"]["counts"]) == (None, 1)
    assert "Earlier plans" in reader.get("/studies/S1/model").text
