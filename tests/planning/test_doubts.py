"""Where the record and the model part ways, the advice says so."""

import pytest

WEEKDAYS = {"clinic_weekdays": ["mon", "tue", "wed", "thu", "fri"]}


def test_counts_that_contradict_supplied_parameters_leave_no_confident_statement(plan):
    counts = [(1, 340), (80, 300), (100, 260), (120, 250)]
    result = plan(120, counts, [(1, 20)], parameters={"lambda": 4, "rho": 2.06})

    decision = result.next_decision
    assert decision.reason.startswith("Caution: do not follow this yet. CD4 was 250 cells/µL")
    assert decision.risk_below is None
    assert "remove these, to have them estimated" in result.warnings[0].message


def test_a_wild_baseline_is_repeated_before_the_dose_and_nothing_is_firm(plan):
    decision = plan(1, [(1, 1200)], runs=50).next_decision
    assert decision.firmness.level == "fragile"
    assert decision.next_count.date == decision.date
    assert "do not follow this" in decision.reason


@pytest.mark.parametrize(("levels", "warns"), [((560, 580, 570), True), ((330, 520, 350), False)])
def test_baseline_counts_above_the_threshold_are_pointed_out(plan, levels, warns):
    counts = list(zip((-27, -13, 1), levels, strict=True))
    assert ("above_threshold" in plan.warnings(1, counts)) == warns


def test_a_high_dose_that_was_given_is_pointed_out(plan):
    assert "The patient was given 60 µg/kg" in plan.warnings(3, given=[(1, 60)])["high_dose"]


def test_a_slot_with_no_clinic_day_left_says_so(plan):
    friday, slow = 5, {"lambda": 1.86, "rho": 1.1}
    on_time, late = (
        plan.warnings(friday + days, given=[(friday, 20)], protocol=WEEKDAYS, parameters=slow)
        for days in (7, 8)
    )
    assert "clinic_closed" not in on_time
    assert "15 Jan 2027 is skipped" in late["clinic_closed"]


@pytest.mark.parametrize("last_count", range(15, 22))
def test_a_routine_count_falls_on_a_clinic_day_and_in_time(plan, last_count):
    count = plan(
        last_count,
        [(1, 520), (last_count, 900)],
        [(1, 20)],
        protocol=WEEKDAYS,
        parameters={"lambda": 4, "rho": 2.06},
    ).next_decision.next_count
    assert count.date.weekday() < 5
    assert plan.date(last_count + 89) <= count.date <= plan.date(last_count + 91)


@pytest.mark.parametrize(
    ("day", "slot", "deviation"), [(12, 2, "4 days late"), (13, 3, "2 days early")]
)
def test_an_injection_between_two_slots_is_sooner_late_than_early(plan, day, slot, deviation):
    three = {"protocol": {"injections_per_cycle": 3}, "parameters": {"beta": [0.9, 0.7, 0.2]}}
    second = plan(day, given=[(1, 20), (day, 20)], **three).given[1]
    assert (second.slot, second.deviations) == (slot, [deviation])
