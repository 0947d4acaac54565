"""The public functions' refusals, their reproducibility, and the stored format."""

import math
import struct
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.cases import START_B, A, B
from solver import (
    Belief,
    Objective,
    Prior,
    Problem,
    Protocol,
    State,
    ValueFunction,
    advise,
    decide,
    estimate,
    place_injections,
    simulate,
    solve,
)
from solver.simulation.outcomes import simulate_schedule


@pytest.fixture(scope="module")
def values():
    return solve(Problem(B))


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: replace(A, mu_r=0.04), "mu_r must exceed 0.04587"),
        (lambda: replace(A, rho=math.nan), "rho"),
        (lambda: replace(A, lambda_=math.inf), "lambda_"),
        (lambda: replace(A, eta=-1), "eta"),
        (lambda: replace(A, beta=(3.0, 1.0)), "beta"),
        (lambda: Protocol(doses=(20, 10)), "doses"),
        (lambda: Protocol(gap=27), "gap"),
        (lambda: Protocol(open_days=()), "open_days"),
        (lambda: Objective(days_per_injection=0), "days_per_injection"),
        (lambda: Problem(A, Protocol(slots=3)), "beta"),
        (lambda: Prior(A, {"eta": 0.1}), "log_sd"),
        (lambda: Prior(A, {"rho": -1}), "log_sd"),
        (lambda: solve(Problem(A), nodes=3), "nodes"),
        (lambda: estimate(Prior(A), [], place_injections(Protocol(), [(9, 20)])).belief(8), "day"),
        (lambda: simulate_schedule(Problem(A), Belief.known(A), [(0, 1, 20)], runs=1), "ascend"),
    ],
)
def test_impossible_input_is_refused_by_name(build, named):
    with pytest.raises(ValueError, match=named):
        build()


@pytest.mark.parametrize(
    ("state", "day", "slot"),
    [(START_B, 0, 1), (START_B, 365, 1), (START_B, 15, 3), (State(math.nan, 1), 1, 1)],
)
def test_a_decision_outside_the_problem_is_refused(values, state, day, slot):
    with pytest.raises(ValueError, match="must"):
        decide(values, state, day, slot)


def test_a_simulation_needs_runs_and_a_known_strategy(values):
    advice = advise(values, Belief.known(B))
    with pytest.raises(ValueError, match="runs"):
        simulate(advice, runs=0)
    with pytest.raises(ValueError, match="quarterly_visits"):
        simulate(advice, "monthly", runs=1)


def test_a_seed_fixes_the_simulation(values):
    advice = advise(values, Belief.known(B, START_B))
    first, again, other = (simulate(advice, runs=500, seed=seed).cost for seed in (1, 1, 2))
    assert first == again != other


def test_strategies_meet_the_same_draws():
    # With one dose and one slot, the optimum and these protocols are the same strategy.
    advice = advise(solve(Problem(A, Protocol(doses=(20,), slots=1))), Belief.known(A))
    costs = {simulate(advice, name, runs=500).cost for name in ("optimal", "single_high")}
    assert len(costs) == 1


def test_quarterly_visits_inject_only_below_the_threshold_plus_50():
    def injections(lambda_):
        patient = replace(A, lambda_=lambda_, eta=0, beta=(0.001, 0.001))
        advice = advise(solve(Problem(patient)), Belief.known(patient))
        return simulate(advice, "quarterly_visits", runs=1).injections

    per_cell = A.lambda_ / A.equilibrium.cd4
    assert injections(540 * per_cell) == 8  # Days 1, 92, 183 and 274; day 365 is the horizon.
    assert injections(560 * per_cell) == 2


def test_the_papers_value_function_is_stored_in_under_a_megabyte(values):
    assert len(values.to_bytes()) < 1_000_000


def test_a_value_function_in_format_1_still_opens():
    stored = ValueFunction.from_bytes((Path(__file__).parent / "format-1.il7value").read_bytes())
    decision = decide(stored, START_B)
    assert stored.problem == Problem(B, Protocol(horizon=130))
    assert decision.cost == pytest.approx(decide(solve(stored.problem), START_B).cost, rel=0.01)


def test_damaged_or_newer_value_functions_are_refused(values):
    stored = values.to_bytes()
    with pytest.raises(ValueError, match="not a stored value function"):
        ValueFunction.from_bytes(b"\x80\x04 a pickle, say, of some length")
    with pytest.raises(ValueError, match="format 4 needs a newer"):
        ValueFunction.from_bytes(stored[:8] + struct.pack("<I", 4) + stored[12:])
    with pytest.raises(ValueError, match="damaged"):
        ValueFunction.from_bytes(stored[:-10])
