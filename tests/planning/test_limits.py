"""A real protocol's limits, and a patient's own, hold in every schedule."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.planning.lookup import StateQuery, look_up_decision, policy_map
from app.planning.planner import make_plan

POOR = {"lambda": 1.5, "rho": 1.0}
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    model=st.sampled_from(["paper", "extended"]),
    past=st.sampled_from([[], [1], [1, 8], [1, 71, 78], [1, 71, 141]]),
    wait=st.sampled_from([0, 5, 7, 8, 40, 80]),
    closed=st.sets(st.integers(1, 170), max_size=30),
    away=st.tuples(st.integers(1, 250), st.integers(0, 60)),
    limit=st.sampled_from([(1, 200), (2, 365), (3, 365)]),
    cap=st.sampled_from([None, 10, 15]),
    weekdays=st.sampled_from([None, WEEKDAYS]),
)
def test_no_schedule_breaks_a_limit(plan, model, past, wait, closed, away, limit, cap, weekdays):
    absence = {"first": plan.date(away[0]), "last": plan.date(sum(away))}
    protocol = {
        "closed_dates": [plan.date(day) for day in closed],
        "cycle_limits": [{"cycles": limit[0], "days": limit[1]}],
        "clinic_weekdays": weekdays,
    }
    result = plan(
        max(past, default=1) + wait,
        given=[(day, 20) for day in past],
        **{"model": model, "parameters": POOR, "max_dose": cap},
        **{"protocol": protocol, "absences": [absence]},
    )
    starts = [row.date for row in result.given if row.slot == 1]
    # Only a limit that lasts the whole plan leaves this poor responder without a cycle.
    assert (
        result.schedule
        or (limit[1] == 365 and len(starts) >= limit[0])
        or (limit[0] == 1 and past[-1] > 100)
    )
    for row in result.schedule:
        assert row.date not in protocol["closed_dates"]
        assert not absence["first"] <= row.date <= absence["last"]
        assert row.dose <= (cap or 20)
        if row.slot == 1:
            assert sum((row.date - start).days < limit[1] for start in starts) < limit[0]
            starts.append(row.date)
    assert all((b - a).days >= 70 for a, b in itertools.pairwise(starts))


def test_a_slot_whose_window_is_closed_is_skipped(plan):
    protocol = {"clinic_weekdays": WEEKDAYS, "closed_dates": [plan.date(12)]}
    result = plan(6, given=[(5, 20)], parameters=POOR, protocol=protocol)
    decision = result.next_decision
    assert "clinic_closed" in {warning.code for warning in result.warnings}
    assert decision.action == "skip"
    assert "clinic is closed" in decision.reason


def test_a_count_above_the_ceiling_bars_injections_for_28_days(plan):
    def decision(cd4):
        limits = {"protocol": {"max_cd4": 550}, "parameters": POOR | {"eta": 0}}
        return plan(8, [(8, cd4)], [(1, 20)], **limits).next_decision

    assert decision(540).action == "inject"
    assert (decision(560).action, len(decision(560).options)) == ("skip", 1)
    assert "ceiling of 550" in decision(560).reason

    limits = {"protocol": {"max_cd4": 550}, "parameters": POOR}
    assert plan(71, [(65, 560)], [(1, 20)], **limits).next_decision.day == 93


def test_a_cap_below_every_dose_leaves_none(plan):
    result = plan(1, max_dose=5)
    assert (result.next_step.action, result.schedule) == ("none", [])
    assert "cap" in result.next_step.summary


def test_a_cycle_past_a_limit_is_a_deviation(plan):
    limits = {"cycle_limits": [{"cycles": 2, "days": 365}]}
    result = plan(150, given=[(1, 20), (71, 20), (141, 20)], protocol=limits)
    assert [row.deviations for row in result.given] == [[], [], ["past the limit of 2 in 365 days"]]


def test_a_cycle_begun_under_an_earlier_protocol_goes_on(plan):
    amended = {
        "protocol": {"min_cycle_gap_days": 84, "doses": [10]},
        "earlier_protocols": [{"until": plan.date(75), "protocol": {}}],
    }
    result = plan(78, given=[(1, 20), (8, 20), (71, 20)], parameters=POOR, **amended)
    assert (result.next_decision.day, result.next_decision.slot) == (78, 2)
    assert not any(row.deviations for row in result.given)


@pytest.mark.parametrize("model", ["paper", "extended"])
def test_the_stored_policy_agrees_with_the_schedule(plan, model):
    limits = {"cycle_limits": [{"cycles": 3, "days": 365}], "horizon_days": 600}
    request = plan.request(40, given=[(1, 20)], model=model, parameters=POOR, protocol=limits)
    solved = make_plan(request)
    result, stored = solved.result, solved.value_function
    for row in result.schedule[2:5]:
        query = StateQuery(day=row.day, slot=row.slot, cd4=row.predicted_cd4)
        answer = look_up_decision(request, result, stored, query)
        assert (answer.day, answer.dose) == (row.day, row.dose)

    first, second = policy_map(request, result, stored)
    by_slot = sorted(result.schedule, key=lambda row: row.slot)
    assert first.planned + second.planned == [(r.date, r.predicted_cd4, r.dose) for r in by_slot]
    for level, doses in zip(first.cd4, first.doses, strict=True):
        assert set(doses) <= ({None} if level > 500 else {10, 20, "either_dose"})
    assert {0, 20} <= {dose for doses in second.doses for dose in doses}
