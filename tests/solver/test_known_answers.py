"""The solver against answers that are known another way."""

import doctest
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import solver
from benchmarks.baselines import paper_method
from benchmarks.baselines.daily_chain import DailyChain
from benchmarks.cases import CASES, PAPER, START_A, START_B, THREE_EFFECTS, A, B
from solver import Belief, Objective, Parameters, Problem, Protocol, State, advise, simulate, solve
from solver.simulation.outcomes import forecast, simulate_schedule


def advice_for(problem, state, nodes=192):
    return advise(solve(problem, nodes), Belief.known(problem.parameters, state))


def integrate(problem, state, shots, until):
    """The final state, days below, their discounted sum and the mean CD4, by SciPy."""
    p, threshold, discount = (
        problem.parameters,
        problem.protocol.threshold,
        problem.objective.discount,
    )
    pieces, day = [], 1
    for start, slot, dose in shots:
        boosted = p.pi * math.exp(p.beta[slot - 1] * (dose / 10) ** 0.25)
        pieces += [(day, start, p.pi), (start, min(start + 7, until), boosted)]
        day = min(start + 7, until)
    below = discounted = 0.0
    y = [*state, 0.0]
    for start, end, pi in [*pieces, (day, until, p.pi)]:
        if end == start:
            continue

        def slope(t, y, pi=pi):
            r, q, _ = y
            return [
                p.lambda_ - (p.mu_r + pi) * r + 2 * p.rho * q,
                pi * r - (p.mu_p + p.rho) * q,
                r + q,
            ]

        path = solve_ivp(
            slope, (start, end), y, "LSODA", events=lambda t, y: y[0] + y[1] - threshold,
            dense_output=True, rtol=1e-11, atol=1e-11, max_step=0.25,
        )  # fmt: skip
        for a, b in itertools.pairwise([start, *path.t_events[0], end]):
            if path.sol((a + b) / 2)[:2].sum() < threshold:
                below += b - a
                discounted += (math.exp(-discount * a) - math.exp(-discount * b)) / discount
        y = path.y[:, -1]
    return y[:2], below, discounted, y[2] / (until - 1)


def test_the_package_example_runs():
    results = doctest.testmod(solver)
    assert results.attempted == 3
    assert results.failed == 0


@pytest.mark.parametrize(("day", "state"), [(8, (537.6185, 35.5785)), (71, (487.2257, 11.2317))])
def test_the_flow_gives_the_published_check_values(day, state):
    reached = forecast(Problem(A), Belief.known(A, START_A), day, [(1, 1, 20)]).states[0]
    assert reached == pytest.approx(state, abs=1e-4)


def standstill():
    """A patient whose slow rate under 10 µg/kg is exactly 0, so that there is no fixed point."""
    pi = A.mu_r / (2 * A.rho / (A.mu_p + A.rho) - 1)
    return replace(A, beta=(math.log(pi / A.pi), 0.7))


@pytest.mark.parametrize(
    ("parameters", "state", "threshold"),
    [
        (A, START_A, 500),
        (B, START_B, 300),
        (replace(A, rho=0.3), State(400, 60), 480),
        (replace(A, rho=6), State(100, 0), 150),
        (standstill(), START_A, 350),
        # CD4 dips through the threshold and back within the first day of the effect.
        (A, State(500.05, 0), 500),
        # The fast mode lifts it over the threshold, and the slow one brings it back.
        (replace(A, lambda_=0.1, beta=(0.01, 0.01)), State(400, 60), 490),
        # Proliferating cells die faster than they divide, so IL-7 lowers CD4.
        (Parameters(lambda_=30, rho=0.05, mu_p=0.5), State(400, 30), 330),
    ],
)
def test_the_flow_and_its_crossings_match_an_integrator(parameters, state, threshold):
    problem = Problem(replace(parameters, eta=0), Protocol(threshold=threshold, horizon=150))
    shots = [(1, 1, 10), (8, 2, 20), (90, 1, 60)]
    final, below, discounted, mean_cd4 = integrate(problem, state, shots, 150)

    patient = Belief.known(problem.parameters, state)
    played = simulate_schedule(problem, patient, shots, runs=1)
    injections = sum(math.exp(-0.001 * day) for day, _, _ in shots)
    assert 0 < below < 149
    assert forecast(problem, patient, 150, shots).states[0] == pytest.approx(final, rel=2e-6)
    assert played.days_below == pytest.approx(below, abs=2e-3)
    assert played.cost == pytest.approx(injections + discounted / 30, abs=1e-4)
    assert played.mean_cd4 == pytest.approx(mean_cd4, rel=1e-5)
    assert played.band[1, -1] == pytest.approx(sum(final), rel=1e-5)


def exhaustive(problem, patient, shots=(), day=1):
    """The least cost over every sequence of doses, with cycles timed by the protocol."""
    protocol = problem.protocol
    if day >= protocol.horizon:
        return forecast(problem, patient, protocol.horizon, shots).costs[0]
    best = math.inf
    later = [(0, *protocol.doses)] * (protocol.slots - 1)
    for doses in itertools.product(protocol.doses, *later):
        taken = [*shots, *((day + 7 * n, n + 1, d) for n, d in enumerate(doses) if d)]
        daily = forecast(problem, patient, protocol.horizon, taken).daily[0]
        days = range(day + protocol.gap, protocol.horizon)
        start = next((d for d in days if daily[d - 1] <= protocol.threshold), protocol.horizon)
        best = min(best, exhaustive(problem, patient, taken, start))
    return best


@pytest.mark.parametrize(
    ("parameters", "protocol", "objective"),
    [
        (A, Protocol(), Objective()),
        (A, Protocol(), Objective(dose_penalty=0.1)),
        (B, Protocol(horizon=280), Objective(days_per_injection=10)),
        (B, Protocol(slots=3, gap=28, horizon=84), Objective(days_per_injection=5)),
        (B, Protocol(slots=1, doses=(5, 20, 60), horizon=500), Objective(dose_penalty=0.02)),
        (replace(A, rho=0.5), Protocol(slots=3, horizon=200, threshold=300), Objective(discount=0)),
    ],
)
def test_without_chance_the_optimum_is_the_best_of_all_dose_sequences(
    parameters, protocol, objective
):
    problem = Problem(replace(parameters, eta=0, beta=THREE_EFFECTS), protocol, objective)
    best = exhaustive(problem, Belief.known(problem.parameters))
    assert advice_for(problem, None).expected_cost == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_cost_and_schedule_match_the_independent_implementation(name):
    problem, initial, cost, schedule = CASES[name]
    advice = advice_for(problem, initial)
    assert advice.expected_cost == pytest.approx(cost, rel=0.005)
    assert [dose for _, _, dose in advice.schedule] == list(schedule.values())
    assert [day for day, _, _ in advice.schedule] == pytest.approx(list(schedule), abs=1)


@pytest.mark.parametrize(("patient", "strategy"), PAPER)
def test_the_papers_tables_are_reproduced(patient, strategy):
    paper = PAPER[patient, strategy]
    played = simulate(advice_for(*CASES[patient][:2]), strategy, runs=50_000)
    assert played.cost == pytest.approx(paper.cost, abs=0.1)
    assert played.cost_sd == pytest.approx(paper.cost_sd, abs=0.1)
    assert played.full_response_cost == pytest.approx(paper.full_response_cost, abs=0.1)
    assert played.mean_cd4 == pytest.approx(paper.mean_cd4, abs=5)
    assert played.days_below == pytest.approx(paper.days_below, abs=4)
    assert played.injections == pytest.approx(paper.injections, abs=0.12)


def test_the_error_shrinks_as_the_grid_is_refined():
    # With early endings common, the exact look-ahead cannot hide the grid's error.
    problems = [
        Problem(replace(patient, eta=0.15), Protocol(horizon=horizon))
        for patient in (A, B)
        for horizon in (200, 280, 365)
    ]
    finest = np.array([advice_for(problem, None, 1024).expected_cost for problem in problems])
    errors = [
        np.abs(
            [advice_for(problem, None, nodes).expected_cost for problem in problems] / finest - 1
        )
        for nodes in (16, 48, 192)
    ]
    coarse, middle, default = (error.mean() for error in errors)
    assert coarse > 2 * middle > 4 * default
    assert errors[-1].max() < 0.003


def test_the_papers_iteration_converges_to_the_sweeps_value():
    parameters, state = replace(A, lambda_=1.9, eta=0.05), State(262, 6)
    problem = Problem(parameters, Protocol(gap=28, horizon=50), Objective(days_per_injection=10))
    value = advice_for(problem, state).expected_cost
    errors = []
    for fineness in (1, 2, 4):
        p, r = np.linspace(0, 80, 2 * fineness + 1), np.linspace(240, 960, 30 * fineness + 1)
        errors.append(abs(paper_method.solve(problem, state, p, r).cost / value - 1))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.005


def test_quantecon_on_a_daily_chain_finds_the_same_value():
    problem = Problem(B, Protocol(horizon=130))
    value = advice_for(problem, START_B).expected_cost
    assert DailyChain(problem, START_B, 400).solve() == pytest.approx(value, rel=0.005)
