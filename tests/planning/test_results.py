"""What a result says, and how honest it is."""

import math

import pytest

import solver
from app.errors import InvalidInput
from app.planning.case import Case
from app.planning.lookup import StateQuery, look_up_decision
from app.planning.planner import make_plan
from app.planning.whatif import WhatIf, what_if
from solver import COMPARATORS
from solver.advice import accuracy
from solver.inference import sampler

PATIENT_A = {"initial": {"resting": 332, "proliferating": 8}, "weight_kg": 70}
COUNTS = [(-13, 290), (1, 310), (8, 520), (15, 700), (71, 560)]
FULL_CYCLE = [(1, 20), (8, 20)]


@pytest.fixture(scope="module")
def request_a(plan):
    return plan.request(runs=2_000, **PATIENT_A)


@pytest.fixture(scope="module")
def plan_a(request_a):
    return make_plan(request_a)


@pytest.fixture(scope="module")
def ask(request_a, plan_a):
    stored = plan_a.value_function
    return lambda **query: look_up_decision(request_a, plan_a.result, stored, StateQuery(**query))


def test_the_decision_is_in_words_with_the_cost_of_each_choice(plan_a):
    decision = plan_a.result.next_decision
    assert decision.summary == "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"
    best, other = decision.options
    assert (best.dose, best.extra_cost, best.expected_cost) == (20, 0, plan_a.result.expected_cost)
    assert other.extra_cost == decision.firmness.margin > 0.5
    assert tuple(plan_a.result.comparators) == COMPARATORS


def test_no_total_dose_is_shown_without_a_weight(plan):
    result = plan()
    assert result.next_decision.summary == "Inject 20 µg/kg on Mon 4 Jan 2027"
    assert result.schedule[0].dose_ug is None


def test_patient_as_first_dose_is_firm_but_day_8_flips(plan, plan_a):
    firmness = plan_a.result.next_decision.firmness
    assert firmness.level == "firm"
    assert {flip.day for flip in firmness.flips} == {8}
    assert ("mu_r", 1, 20) in [(f.parameter, f.change_percent, f.dose) for f in firmness.flips]

    on_day_8 = plan(8, given=[(1, 20)], runs=100, **PATIENT_A).next_decision
    assert (on_day_8.action, on_day_8.firmness.level) == ("skip", "fragile")


def test_one_dose_leaves_no_margin(plan):
    decision = plan(runs=100, protocol={"doses": [20], "injections_per_cycle": 1}).next_decision
    assert (decision.firmness.margin, decision.firmness.flips) == (None, [])


def test_the_slot_rule_is_the_policy(plan_a, ask):
    rule = plan_a.result.slot_rule
    again, skip = rule.ranges
    assert rule.summary.startswith(
        f"On Mon 11 Jan 2027, inject 20 µg/kg again if CD4 is below {again.cd4_below:.0f} cells/µL"
    )
    assert ask(day=8, slot=2, cd4=again.cd4_below - 10).dose == 20
    assert ask(day=8, slot=2, cd4=again.cd4_below + 10).dose == skip.dose == 0


def test_a_rule_that_skips_at_low_counts_says_why(plan):
    rule = plan(runs=100, parameters={"lambda": 1.86, "rho": 1.1}).slot_rule
    assert rule.ranges[0].dose == 0
    assert "too few days below the threshold" in rule.summary


def test_the_trajectory_runs_from_day_1_to_the_horizon(plan_a):
    trajectory = plan_a.result.trajectory
    assert trajectory.day == list(range(1, 366))
    assert trajectory.date[-1] == plan_a.result.horizon_date
    assert trajectory.full_response[7] == pytest.approx(573.2, abs=0.1)
    bands = list(zip(trajectory.p05, trajectory.median, trajectory.p95, strict=True))
    assert all(low <= middle <= high for low, middle, high in bands)
    assert trajectory.p05[7] < trajectory.median[7]


def test_the_same_request_gives_the_same_result_even_with_shuffled_or_doubled_rows(plan):
    first = make_plan(plan.request(72, COUNTS, FULL_CYCLE, runs=300))
    again = make_plan(plan.request(72, [*COUNTS[::-1], COUNTS[0]], FULL_CYCLE[::-1], runs=300))
    assert first.result == again.result
    assert first.value_function == again.value_function


def test_no_runs_gives_only_the_optimum_decision_and_schedule(plan, plan_a):
    result = plan(**PATIENT_A)
    assert result.expected_cost == plan_a.result.expected_cost
    assert result.schedule == plan_a.result.schedule
    assert (result.simulation, result.trajectory, result.comparators) == (None, None, {})


def test_an_estimated_plan_carries_the_parameters_uncertainty(plan):
    estimated = plan(1, [(1, 310)], runs=1_000)
    medians = {name: interval.median for name, interval in estimated.estimate.items()}
    known = plan(parameters=medians, runs=1_000)

    assert set(medians) == {"lambda", "rho"}
    assert estimated.simulation.cost_sd > 1.5 * known.simulation.cost_sd
    assert estimated.trajectory.p95[0] - estimated.trajectory.p05[0] > 150
    assert 0.5 < estimated.next_decision.agreement <= 1
    assert (known.estimate, known.next_decision.agreement) == (None, None)
    assert "Assumed, not measured" in estimated.assumptions
    assert "Assumed, not measured" not in known.assumptions


def test_agreement_is_low_where_the_posterior_straddles_a_choice(plan):
    decision = plan(8, [(1, 340), (8, 560)], [(1, 20)], runs=100).next_decision
    assert 0.1 < decision.agreement < 0.8
    assert decision.firmness.level != "firm"


def test_the_fit_shows_each_count_against_its_prediction(plan):
    result = plan(72, COUNTS, FULL_CYCLE, runs=100)
    assert (result.fit.day[0], result.fit.day[-1]) == (-13, result.trajectory.day[0])
    assert [(count.day, count.cd4) for count in result.fit.counts] == COUNTS
    assert all(count.p05 < count.cd4 < count.p95 for count in result.fit.counts)


def test_each_parameter_says_where_it_came_from(plan):
    result = plan(
        1,
        [(1, 300)],
        parameters={"rho": 2.0, "pi": 0.049, "mu_p": 0.07},
        population={"beta": [0.918, 0.721, 0.23], "log_sd": {"beta": 0.1}},
        protocol={"injections_per_cycle": 3},
    )
    rows = {row.name: row for row in result.parameters}
    assert {name: (row.source, row.standing) for name, row in rows.items()} == {
        "lambda": ("estimated", "assumed"),
        "rho": ("supplied", "assumed"),
        "pi": ("population", "published"),
        "mu_r": ("population", "calibrated"),
        "mu_p": ("supplied", "published"),
        "beta_1": ("estimated", "published"),
        "beta_2": ("estimated", "published"),
        "beta_3": ("estimated", "assumed"),
        "eta": ("population", "calibrated"),
    }
    assert rows["beta_3"].p05 < 0.23 < rows["beta_3"].p95
    assert "third injection" in result.assumptions


@pytest.mark.parametrize(
    ("code", "request_"),
    [
        ("target_out_of_reach", {"parameters": {"lambda": 0.5, "rho": 0.5}}),
        ("injection_near_horizon", {"protocol": {"horizon_days": 90, "injections_per_cycle": 1}}),
        ("high_peak", {"parameters": {"beta": [1.9, 1.0]}}),
        ("far_from_equilibrium", {"initial": {"resting": 150, "proliferating": 5}}),
        ("high_dose", {"protocol": {"doses": [20, 31]}}),
        ("above_threshold", {"parameters": {"lambda": 5}}),
        ("few_counts", {"counts": [(1, 300)]}),
        ("poor_fit", {"day": 80, "counts": [*COUNTS, (80, 60)], "given": FULL_CYCLE}),
        ("stale_data", {"day": 163, "counts": COUNTS, "given": FULL_CYCLE}),
        ("past_horizon", {"day": 400, "given": FULL_CYCLE}),
    ],
)
def test_warnings_appear_when_due_and_not_otherwise(plan, code, request_):
    assert code in plan.warnings(**request_)
    assert code not in plan.warnings(162, COUNTS, FULL_CYCLE)
    assert code not in plan.warnings()


def test_a_wild_last_count_is_to_be_repeated_but_only_once(plan):
    wild = plan(80, [*COUNTS, (79, 60)], FULL_CYCLE)
    assert wild.next_decision.next_count.date == plan.date(80)
    assert "Repeat the count before acting" in wild.warnings[0].message

    confirmed = plan.warnings(80, [*COUNTS, (79, 60), (80, 65)], FULL_CYCLE)["poor_fit"]
    assert "If they are right, the forecast is wrong" in confirmed


def test_counts_that_contradict_supplied_parameters_are_a_poor_fit(plan):
    supplied = {"lambda": 2.55, "rho": 2.06}
    warnings = plan.warnings(1, [(-20, 210), (-9, 230), (1, 205)], parameters=supplied)
    assert "lower than predicted" in warnings["poor_fit"]


def test_a_value_that_fails_its_check_on_every_grid_is_warned_of(plan, monkeypatch):
    monkeypatch.setitem(accuracy.solve_checked.__kwdefaults__, "nodes", 16)
    monkeypatch.setattr(accuracy, "_MOST_CELLS", 0)
    patient_b = {"parameters": {"lambda": 1.86, "rho": 1.1}, "protocol": {"horizon_days": 1461}}
    assert "grid_error" in plan.warnings(runs=100, **patient_b)


def test_a_sampler_that_does_not_mix_is_warned_of(plan, monkeypatch):
    precise = {
        "day": 72,
        "counts": COUNTS,
        "given": FULL_CYCLE,
        "population": {"count_error_sd": 0.05},
    }
    assert "not_converged" not in plan.warnings(**precise)
    monkeypatch.setattr(sampler, "_MAX_STAGES", 1)
    monkeypatch.setattr(sampler, "_FINAL_SWEEPS", 0)
    assert "not_converged" in plan.warnings(**precise)


def test_the_stored_value_function_gives_the_plans_own_decision(plan_a, ask):
    answer, decision = ask(day=1, slot=1, resting=332, proliferating=8), plan_a.result.next_decision
    unplayed = dict.fromkeys(["extra_injections", "extra_days_below", "extra_visits"])
    options = [option.model_copy(update=unplayed) for option in decision.options]
    assert (answer.summary, answer.options) == (decision.summary, options)


def test_at_slot_1_the_answer_waits_for_the_gap_and_the_threshold(plan, ask):
    assert ask(date=plan.date(100), slot=1, cd4=480).day == 100
    assert ask(day=30, slot=1, cd4=400).day == 71
    assert 150 < ask(day=100, slot=1, cd4=600).day < 180
    assert ask(day=300, slot=1, cd4=10_000).action == "none"


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ({"day": 15, "slot": 3, "cd4": 400}, "slot"),
        ({"day": 3, "slot": 2, "cd4": 400}, "day"),
        ({"date": "2028-01-03", "slot": 1, "cd4": 400}, "date"),
        ({"day": 1, "slot": 1, "resting": 0, "proliferating": 0}, "resting"),
    ],
)
def test_a_state_outside_the_plan_is_refused(ask, query, field):
    with pytest.raises(InvalidInput) as refusal:
        ask(**query)
    assert refusal.value.errors[0].field == field


def test_a_plan_on_hold_has_no_decisions_to_look_up(plan):
    assert make_plan(plan.request(on_hold=True)).value_function is None


def edit(plan, injections, **parts):
    rows = [{"date": plan.date(day), "dose": dose} for day, dose in injections]
    return WhatIf.model_validate({"injections": rows, **parts})


def test_what_if_with_the_plans_own_dates_draws_the_same_curve(plan, request_a, plan_a):
    answer = what_if(request_a, edit(plan, [(row.day, row.dose) for row in plan_a.result.schedule]))
    assert answer.edited.trajectory.full_response == plan_a.result.trajectory.full_response
    assert answer.optimum.outcomes == plan_a.result.simulation
    assert answer.warnings == []


def test_what_if_shows_the_price_of_another_schedule_and_where_it_breaks_the_protocol(
    plan, request_a
):
    answer = what_if(request_a, edit(plan, [(40, 45), (1, 10)]))
    assert [row.day for row in answer.edited.schedule] == [1, 40]
    assert answer.edited.outcomes.days_below > answer.optimum.outcomes.days_below + 50
    assert [warning.code for warning in answer.warnings] == ["protocol_deviation", "high_dose"]


def test_what_if_solves_again_for_other_weights(plan, request_a):
    answer = what_if(request_a, edit(plan, [], objective={"dose_penalty": 0.1}))
    assert [row.dose for row in answer.optimum.schedule] == [20, 10, 20]


@pytest.mark.parametrize(
    ("today", "days"), [(8, [7]), (8, [8]), (8, [365]), (8, [9, 9]), (400, [])]
)
def test_what_if_refuses_dates_that_cannot_be(plan, today, days):
    with pytest.raises(InvalidInput, match="injections"):
        what_if(plan.request(today, given=FULL_CYCLE), edit(plan, [(day, 20) for day in days]))


def test_a_dose_is_chosen_for_the_whole_posterior_and_not_for_its_median(plan):
    differences = 0
    for cd4 in range(480, 720, 30):
        advice = Case.of(plan.request(8, [(1, 340), (8, cd4)], [(1, 20)])).situation.advice
        step = advice.course[0]
        for_the_median = solver.decide(advice.values, step.state, step.day, step.slot)
        assert advice.costs[step.dose] == min(advice.costs.values())
        assert advice.expected_cost == pytest.approx(
            for_the_median.costs[step.dose] * math.exp(-0.001 * 8)
        )
        differences += step.dose != for_the_median.dose
    assert differences > 0


@pytest.mark.parametrize(("day", "counts"), [(30, [(1, 400), (29, 900)]), (7, [(1, 340)])])
def test_a_decision_is_provisional_when_a_count_comes_before_it(plan, day, counts):
    result = plan(day, counts, [(1, 20)])
    assert result.next_step.provisional
    assert result.next_step.date == result.next_decision.next_count.date
    assert not plan().next_step.provisional
