"""The extended model, held to the same checks as the paper's."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.cases import THREE_EFFECTS, A, B
from solver import (
    COMPARATORS,
    Belief,
    Objective,
    Problem,
    Protocol,
    ValueFunction,
    advise,
    place_injections,
    simulate,
    solve,
)
from solver.advice.accuracy import solve_checked
from solver.model.history import next_opening, remaining
from solver.simulation import forecast, simulate_schedule

WHOLE_BURDEN = Objective(shortfall_weight=1, visit_cost=0.1)
WANING = replace(B, beta=THREE_EFFECTS, survival=0.04, strengths=(1.1, 0.9, 0.75))
POOR = replace(WANING, lambda_=0.9, survival=0.02)
INSPIRE_LIMITS = ((3, 365), (4, 640))


def advice_for(problem):
    return advise(solve(problem), Belief.known(problem.parameters))


def test_survival_strengths_drift_and_shortfall_match_an_integrator():
    p, shots = replace(WANING, eta=0), [(1, 1, 20), (8, 2, 10), (100, 1, 20)]
    production = [1.0, 1.2, 0.9, 0.7]

    def slope(t, y):
        last = max(shot for shot in shots if shot[0] <= t)
        strength = p.strengths[last[0] >= 100] * p.beta[last[1] - 1] * (last[2] / 10) ** 0.25
        pi = p.pi * math.exp(strength * (t < last[0] + 7))
        share = sum(t - last[0] < days for days in (365, 548, 730)) / 3
        inflow = p.lambda_ * production[min(int((t - 1) // 91), 3)]
        r, q, _ = y
        below = (r + q < 500) * (1 + 2 * math.log(500 / (r + q))) * math.exp(-0.001 * t) / 30
        loss = p.mu_r * math.exp(-p.survival * share) + pi
        return [inflow - loss * r + 2 * p.rho * q, pi * r - (p.mu_p + p.rho) * q, below]

    y = [*p.equilibrium, 0]
    for span in itertools.pairwise([1, 8, 15, 92, 100, 107, 183, 274, 465, 648, 830, 900]):
        y = solve_ivp(slope, np.add(span, [1e-9, -1e-9]), y, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1]

    problem = Problem(p, Protocol(horizon=900), Objective(shortfall_weight=2))
    patient = Belief.known(p)
    patient = replace(patient, draws=patient.draws._replace(production=np.array([production])))
    course = forecast(problem, patient, 900, shots)
    assert course.states[0] == pytest.approx(y[:2], rel=1e-5)
    assert course.daily[0, -1] == pytest.approx(sum(y[:2]), rel=1e-5)
    injections = sum(math.exp(-0.001 * day) for day, _, _ in shots)
    assert course.costs[0] - injections == pytest.approx(y[2], rel=1e-3)


def test_each_injection_and_each_quarter_without_one_is_a_visit():
    def played(visit_cost):
        problem = Problem(replace(A, eta=0), objective=Objective(discount=0, visit_cost=visit_cost))
        shots = [(1, 1, 20), (8, 2, 20), (200, 1, 20)]
        return simulate_schedule(problem, Belief.known(problem.parameters), shots, runs=1)

    assert played(0).visits == 6  # Days 1, 8, 99, 190, 200 and 291.
    assert played(0.5).cost - played(0).cost == pytest.approx(3)


def exhaustive(problem, patient, shots=(), day=1):
    """The least cost over every sequence of doses that the protocol allows."""
    protocol, best = problem.protocol, math.inf
    if day >= protocol.horizon:
        return forecast(problem, patient, protocol.horizon, shots).costs[0]
    for doses in itertools.product(protocol.doses, *[(0, *protocol.doses)] * (protocol.slots - 1)):
        cycle = [(day + 7 * n, n + 1, dose) for n, dose in enumerate(doses) if dose]
        taken = [*shots, *(shot for shot in cycle if shot[0] < protocol.horizon)]
        daily = forecast(problem, patient, protocol.horizon, taken).daily[0]
        if any(daily[d - 1] > (protocol.max_cd4 or math.inf) for d, _, _ in taken):
            continue
        starts = [d for d, slot, _ in taken if slot == 1]
        allowed = (
            d
            for d in range(day + protocol.gap, protocol.horizon)
            if all(sum(d - s < days for s in starts) < n for n, days in protocol.cycle_limits)
        )
        start = next((d for d in allowed if daily[d - 1] <= protocol.threshold), protocol.horizon)
        best = min(best, exhaustive(problem, patient, taken, start))
    return best


@pytest.mark.parametrize(
    ("parameters", "protocol"),
    [
        (WANING, Protocol(horizon=400)),
        (POOR, Protocol(horizon=270)),
        (replace(A, survival=0.05), Protocol(horizon=700)),
        (replace(WANING, survival=0), Protocol(slots=3, horizon=200)),
        (WANING, Protocol(horizon=600, cycle_limits=((2, 1000),))),
        (POOR, Protocol(horizon=420, cycle_limits=((2, 300),))),
        (replace(A, survival=0.02), Protocol(slots=3, horizon=500, max_cd4=600)),
    ],
)
def test_without_chance_the_optimum_is_the_best_of_all_dose_sequences(parameters, protocol):
    problem = Problem(replace(parameters, eta=0, beta=THREE_EFFECTS), protocol, WHOLE_BURDEN)
    best = exhaustive(problem, Belief.known(problem.parameters))
    assert advice_for(problem).expected_cost == pytest.approx(best, rel=1e-4)


CALENDARS = [
    {},
    {"cycle_limits": INSPIRE_LIMITS},
    {"cycle_limits": ((2, 1461),)},
    {"max_cd4": 650},
    {"closed_days": (8, 9, 10, *range(60, 130), 300)},
]


@pytest.mark.parametrize("calendar", CALENDARS, ids=lambda calendar: ",".join(calendar))
@pytest.mark.parametrize("patient", [WANING, POOR], ids=["waning", "poor"])
def test_the_value_is_within_one_percent_of_the_simulated_cost(patient, calendar):
    problem = Problem(patient, Protocol(slots=3, horizon=730, **calendar), WHOLE_BURDEN)
    checked = solve_checked(problem, Belief.known(patient))
    advice = advise(checked.values, Belief.known(patient))
    assert checked.is_accurate
    assert advice.expected_cost == pytest.approx(simulate(advice, runs=5_000, seed=1).cost, 0.01)

    restored = ValueFunction.from_bytes(checked.values.to_bytes())
    assert advise(restored, Belief.known(patient)).costs == advice.costs


def test_a_problem_that_begins_at_a_later_cycle_has_the_same_answer():
    problem = Problem(WANING, Protocol(horizon=730, cycle_limits=INSPIRE_LIMITS), WHOLE_BURDEN)
    given = place_injections(problem.protocol, [(1, 20), (71, 20), (141, 20)])
    patient = Belief.known(WANING, day=200, last_injection=141)
    rest = remaining(problem, next_opening(problem, given, 200))
    whole, late = (advise(solve(each), patient, given) for each in (problem, rest))
    assert late.schedule == whole.schedule
    assert late.schedule[0][0] == 366
    assert late.expected_cost == pytest.approx(whole.expected_cost, rel=0.005)


def test_with_few_cycles_left_the_optimiser_fills_them():
    def first_cycle(limits):
        protocol = Protocol(slots=3, horizon=500, cycle_limits=limits)
        schedule = advice_for(Problem(replace(A, beta=THREE_EFFECTS), protocol)).schedule
        return [shot for shot in schedule if shot[0] < 28], len(schedule)

    (free, _), (rationed, injections) = first_cycle(()), first_cycle(((1, 1000),))
    assert len(free) < len(rationed) == injections


def test_with_the_shortfall_counted_the_sickest_get_full_cycles():
    def doses(objective):
        patient = replace(A, lambda_=0.9, rho=1.1)
        return [dose for day, _, dose in advice_for(Problem(patient, objective=objective)).schedule]

    assert doses(Objective())[:2] == [10, 10]
    assert doses(WHOLE_BURDEN)[:4] == [20] * 4


@pytest.mark.parametrize("name", ["optimal", *COMPARATORS])
def test_every_strategy_keeps_the_limits(name):
    def injections(**limits):
        advice = advice_for(Problem(replace(POOR, eta=0), Protocol(horizon=730, **limits)))
        return simulate(advice, name, runs=1).injections

    assert injections(cycle_limits=((2, 1000),)) <= 4 < injections()
    assert injections(closed_days=tuple(range(2, 731))) == 1
