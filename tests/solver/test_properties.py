"""What must hold over the whole allowed range."""

import itertools
from dataclasses import replace

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from benchmarks.cases import THREE_EFFECTS, A, B
from solver import (
    COMPARATORS,
    Belief,
    Objective,
    Parameters,
    Problem,
    Protocol,
    ValueFunction,
    advise,
    simulate,
    solve,
)
from solver.advice.accuracy import solve_checked
from solver.simulation.outcomes import forecast

RUNS = 3_000
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)

problems = st.builds(
    Problem,
    st.builds(
        Parameters,
        lambda_=st.floats(0.2, 10),
        rho=st.floats(0.3, 6),
        mu_r=st.floats(0.05, 0.06),
        beta=st.tuples(st.floats(0.3, 1.2), st.floats(0.2, 1), st.floats(0.01, 0.7)),
        eta=st.sampled_from([0, 0.015, 0.1, 1, 10]),
    ),
    st.builds(
        Protocol,
        doses=st.sets(st.integers(1, 60), min_size=1, max_size=5).map(sorted).map(tuple),
        slots=st.integers(1, 3),
        gap=st.integers(28, 365),
        horizon=st.integers(28, 1461),
        threshold=st.floats(100, 1500),
    ),
    st.builds(
        Objective,
        days_per_injection=st.floats(1, 365),
        dose_penalty=st.sampled_from([0, 0.01, 0.5]),
        discount=st.sampled_from([0, 0.001, 0.02]),
    ),
)


def corner(patient=A, protocol=None, **changes):
    return Problem(replace(patient, beta=THREE_EFFECTS, **changes), protocol or Protocol(slots=3))


NEVER_REACHES, NEVER_FALLS = corner(lambda_=0.2, rho=0.3), corner(lambda_=6)
CORNERS = [
    corner(B, Protocol(slots=3, gap=28)),
    corner(protocol=Protocol(slots=3, gap=28, horizon=28)),
    corner(protocol=Protocol(slots=1, gap=365, horizon=1461)),
    corner(rho=0.3, protocol=Protocol(slots=3, gap=28, threshold=300)),
    corner(rho=6, lambda_=1),
    corner(protocol=Protocol(slots=3, doses=(1, 60))),
    corner(eta=0.5),
    corner(eta=10),
    NEVER_REACHES,
    NEVER_FALLS,
]


def everywhere(test):
    for problem in CORNERS:
        test = example(problem)(test)
    return quick(given(problems)(test))


def advice_for(problem):
    return advise(solve(problem), Belief.known(problem.parameters))


@everywhere
def test_the_schedule_obeys_the_protocol(problem):
    advice, protocol = advice_for(problem), problem.protocol
    daily = forecast(problem, advice.belief, protocol.horizon, advice.schedule).daily[0]
    starts = [day for day, slot, _ in advice.schedule if slot == 1]

    assert starts[0] == 1
    for day, slot, dose in advice.schedule:
        assert dose in protocol.doses
        assert slot <= protocol.slots
        assert day - 7 * (slot - 1) in starts
        assert day < protocol.horizon
    for start, following in itertools.pairwise([*starts, protocol.horizon]):
        allowed = range(start + protocol.gap, protocol.horizon)
        due = (day for day in allowed if daily[day - 1] <= protocol.threshold)
        assert following == next(due, protocol.horizon)


@everywhere
def test_the_optimum_is_no_worse_than_any_threshold_timed_protocol(problem):
    advice = advice_for(problem)
    optimal = simulate(advice, runs=RUNS)
    for name in set(COMPARATORS) - {"quarterly_visits"}:
        rival = simulate(advice, name, runs=RUNS)
        noise = 3 * (optimal.cost_sd + rival.cost_sd) / RUNS**0.5
        assert optimal.cost <= rival.cost + noise + 1e-9, name


@everywhere
def test_one_more_dose_never_hurts(problem):
    doses = tuple(sorted({*problem.protocol.doses, 25.5}))
    wider = replace(problem, protocol=replace(problem.protocol, doses=doses))
    # The two are solved on different grids, each good to 0.5%.
    assert advice_for(wider).expected_cost <= 1.005 * advice_for(problem).expected_cost


@everywhere
def test_the_value_is_within_one_percent_of_the_simulated_cost(problem):
    patient = Belief.known(problem.parameters)
    checked = solve_checked(problem, patient)
    advice = advise(checked.values, patient)
    assert checked.is_accurate
    assert advice.expected_cost == pytest.approx(simulate(advice, runs=20_000, seed=1).cost, 0.01)


@quick
@given(problems)
def test_a_stored_value_function_gives_the_very_same_advice(problem):
    assume(problem.protocol.horizon < 800)
    values, patient = solve(problem, 48), Belief.known(problem.parameters)
    restored = ValueFunction.from_bytes(values.to_bytes())
    assert restored.problem == problem
    assert advise(restored, patient).costs == advise(values, patient).costs
    assert restored.to_bytes() == values.to_bytes()


def test_a_patient_who_never_falls_below_gets_one_injection_of_the_lowest_dose():
    assert advice_for(NEVER_FALLS).schedule == [(1, 1, 10)]


def test_a_patient_who_never_reaches_the_threshold_is_still_treated_every_gap():
    assert advice_for(NEVER_REACHES).schedule == [(day, 1, 10) for day in range(1, 365, 70)]


def test_a_grid_that_fails_the_check_is_refined():
    problem = Problem(B, Protocol(horizon=1461))
    patient = Belief.known(problem.parameters)
    coarse = advise(solve(problem, 16), patient)
    assert abs(coarse.expected_cost / simulate(coarse, runs=10_000).cost - 1) > 0.01

    checked = solve_checked(problem, patient, nodes=16)
    assert checked.values.nodes > 16
    assert checked.is_accurate
    assert abs(checked.error) < 0.01
