"""The next decision, from any date and any history."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.planning.request import WEEKDAYS

POOR = {"lambda": 1.86, "rho": 1.1}
THREE_SLOTS = {
    "parameters": POOR | {"beta": [0.918, 0.721, 0.7]},
    "protocol": {"injections_per_cycle": 3},
}


def decided(result):
    decision = result.next_decision
    return decision.action, decision.day, decision.slot


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    intervals=st.lists(st.sampled_from([1, 5, 7, 7, 7, 8, 9, 13, 20, 27, 28, 40, 69, 70, 150])),
    wait=st.one_of(st.integers(0, 30), st.integers(0, 400)),
    dose=st.sampled_from([10, 15, 20]),
    slots=st.integers(1, 3),
    gap=st.sampled_from([28, 70]),
    window=st.integers(0, 6),
    weekdays=st.none() | st.lists(st.sampled_from(WEEKDAYS), min_size=1, unique=True),
    cd4=st.none() | st.integers(100, 900),
)
def test_no_history_leads_to_an_injection_outside_the_protocol(
    plan, intervals, wait, dose, slots, gap, window, weekdays, cd4
):
    days = list(itertools.accumulate(intervals[:6], initial=1))
    today = days[-1] + wait
    result = plan(
        today,
        counts=[(1, 250), (days[-1], cd4)] if cd4 else [],
        given=[(day, dose) for day in days],
        parameters={"beta": [0.918, 0.721, 0.6]} | ({} if cd4 else POOR),
        protocol={
            "injections_per_cycle": slots,
            "min_cycle_gap_days": gap,
            "visit_window_days": window,
            "clinic_weekdays": weekdays,
        },
    )

    last, cycle = days[-1], result.given[-1].cycle
    start = min(injection.day for injection in result.given if injection.cycle == cycle)
    taken = sum(injection.cycle == cycle for injection in result.given)
    # The poor responder is always due again within months.
    assert result.schedule or cd4 or today > 200
    for injection in result.schedule:
        assert today <= injection.day < 365
        assert injection.day >= last + 7
        assert injection.dose in (10, 20)
        assert injection.date == plan.date(injection.day)
        if injection.slot == 1:
            assert injection.day >= start + gap
            assert WEEKDAYS[injection.date.weekday()] in (weekdays or WEEKDAYS)
            start, cycle, taken = injection.day, cycle + 1, 0
        last, taken = injection.day, taken + 1
        assert injection.cycle == cycle
        assert taken <= injection.slot <= slots

    decision = result.next_decision
    if decision.action == "inject":
        assert (decision.date, decision.dose) == (result.schedule[0].date, result.schedule[0].dose)
    elif decision.action == "skip":
        assert today <= decision.day < min((row.day for row in result.schedule), default=365)
    else:
        assert result.schedule == []
    if decision.next_count:
        assert decision.next_count.date >= result.as_of


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (1, ("inject", 8, 2)),
        (8, ("inject", 8, 2)),
        (10, ("inject", 10, 2)),
        (11, ("inject", 71, 1)),
        (100, ("inject", 100, 1)),
        (364, ("inject", 364, 1)),
        (365, ("none", None, None)),
    ],
)
def test_a_slot_stays_open_for_its_window_and_is_then_missed(plan, today, expected):
    assert decided(plan(today, given=[(1, 20)], parameters=POOR)) == expected


def test_the_window_and_a_missed_slot_are_reported(plan):
    assert plan(8, given=[(1, 20)]).next_decision.open_until == plan.date(10)
    assert "11 Jan 2027" in plan.warnings(11, given=[(1, 20)])["missed_slot"]
    assert "missed_slot" not in plan.warnings(10, given=[(1, 20)])


def test_a_late_second_injection_delays_the_third(plan):
    result = plan(10, given=[(1, 20), (10, 20)], **THREE_SLOTS)
    assert decided(result)[1:] == (17, 3)
    assert result.given[1].deviations == ["2 days late"]


def test_after_a_missed_second_slot_the_third_keeps_its_day(plan):
    assert decided(plan(12, given=[(1, 20)], **THREE_SLOTS))[1:] == (15, 3)


def test_a_cycle_begun_inside_the_gap_is_not_carried_on_and_restarts_the_gap(plan):
    result = plan(40, given=[(1, 20), (40, 20)], parameters=POOR)
    assert decided(result) == ("inject", 110, 1)
    assert "inside the 70-day gap" in result.given[1].deviations[0]


def test_a_cycle_begun_a_day_early_keeps_its_second_slot(plan):
    assert decided(plan(70, given=[(1, 20), (70, 20)], parameters=POOR))[1:] == (77, 2)


@pytest.mark.parametrize(
    ("given_", "deviations"),
    [
        ([(1, 20), (8, 15)], ["15 µg/kg is not a protocol dose"]),
        ([(1, 20), (5, 20)], ["only 4 days after the last injection", "3 days early"]),
        ([(1, 20), (8, 20), (15, 20)], ["one more injection than a cycle has room for"]),
        ([(1, 20), (365, 20)], ["given after the protocol's last day for injections"]),
        ([(1, 20), (8, 10), (200, 20), (207, 20)], []),
    ],
)
def test_deviations_are_taken_as_given_and_marked(plan, given_, deviations):
    result = plan(given_[-1][0], given=given_)
    assert result.given[-1].deviations == deviations
    assert any(w.code == "protocol_deviation" for w in result.warnings) == bool(deviations)


def test_an_injection_that_nobody_recorded_was_not_given(plan):
    result = plan(20, start_date=plan.date(1))
    assert result.day_one == result.next_decision.date == plan.date(20)
    assert result.next_decision.day == 1


def test_recorded_injections_set_day_one_whatever_the_start_date(plan):
    assert plan(30, given=[(8, 20)], start_date=plan.date(1)).day_one == plan.date(8)


def test_following_the_schedule_without_chance_changes_nothing(plan):
    certain = {"parameters": POOR | {"eta": 0}}
    schedule = [(row.day, row.dose) for row in plan(**certain).schedule]
    for done in range(1, len(schedule) + 1):
        later = plan(schedule[done - 1][0], given=schedule[:done], **certain)
        assert [(row.day, row.dose) for row in later.schedule] == schedule[done:]


@pytest.mark.parametrize(
    ("weekdays", "day"),
    [
        (None, 235),  # A Thursday.
        (["mon", "wed", "fri"], 234),
        (["mon", "tue", "fri"], 236),
        (["mon"], 232),
    ],
)
def test_a_start_moves_to_the_nearest_clinic_day_and_of_two_the_earlier(plan, weekdays, day):
    request = {"parameters": {"eta": 0}, "protocol": {"clinic_weekdays": weekdays}}
    assert plan(100, given=[(1, 20), (71, 20)], **request).next_decision.day == day


def test_a_start_never_moves_into_the_gap_or_the_past(plan):
    sundays = {"clinic_weekdays": ["sun"]}
    assert plan(30, given=[(1, 20)], parameters=POOR, protocol=sundays).next_decision.day == 77
    assert plan(1, protocol=sundays).day_one == plan.date(7)
    assert plan(-5, start_date=plan.date(1), protocol=sundays).day_one == plan.date(7)


def test_an_uncertain_start_comes_when_the_risk_reaches_the_protocols(plan):
    history = {"counts": [(1, 330), (8, 600), (15, 850), (71, 760)], "given": [(1, 20), (8, 20)]}
    cautious, bold = (
        plan(72, protocol={"start_risk": risk}, **history).next_decision for risk in (0.1, 0.5)
    )
    assert 72 < cautious.day < bold.day
    assert cautious.risk_below == pytest.approx(0.1, abs=0.02)
    assert bold.risk_below == pytest.approx(0.5, abs=0.02)
    assert cautious.next_count.date == plan.date(cautious.day - 7)


def test_the_schedule_foretells_the_start_that_the_risk_rule_will_advise(plan):
    history = {"counts": [(-9, 420), (1, 440), (8, 800)], "given": [(1, 20)]}
    at_the_slot, after_it = plan(8, **history), plan(12, **history)
    assert at_the_slot.next_decision.action == "skip"
    assert at_the_slot.schedule[0].day == after_it.next_decision.day > 71


def test_counts_are_asked_for_at_slots_and_at_least_quarterly(plan):
    def next_count(*args, **parts):
        return plan(*args, **parts).next_decision.next_count.date

    assert next_count(1, counts=[(1, 300)], given=[(1, 20)]) == plan.date(8)
    assert next_count(-40, counts=[(-40, 300)], start_date=plan.date(1)) == plan.date(1)
    high = [(1, 900), (8, 1500), (20, 1400)]
    assert next_count(20, counts=high, given=[(1, 20)]) == plan.date(111)
    assert next_count(150, counts=high, given=[(1, 20)]) == plan.date(150)


def test_a_patient_on_hold_gets_a_forecast_but_no_injection(plan):
    result = plan(8, given=[(1, 20)], parameters=POOR, on_hold=True, runs=200)
    assert decided(result) == ("none", None, None)
    assert result.schedule == []
    assert result.simulation.injections == 0
    assert result.trajectory.median[-1] < 250
    assert result.warnings[0].code == "on_hold"


@pytest.mark.parametrize(
    ("today", "given_", "parameters", "reason"),
    [
        (330, [(1, 20), (310, 20)], POOR, "requires a gap of 70 days"),
        (30, [(1, 20)], {"lambda": 6}, "500 or less stays under 10%"),
        (9000, [(1, 20)], POOR, "ends on study day 365"),
    ],
)
def test_no_further_injection_comes_with_its_reason(plan, today, given_, parameters, reason):
    decision = plan(today, given=given_, parameters=parameters, runs=100).next_decision
    assert decision.action == "none"
    assert reason in decision.reason
