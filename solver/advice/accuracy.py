"""Checks the value function against simulation, and refines the grid where they part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from solver.advice.next_decision import advise, simulate
from solver.control.grid import stages_of
from solver.control.sweep import DEFAULT_NODES, solve
from solver.control.value_function import COST_STEP, ValueFunction
from solver.model.belief import Belief
from solver.model.history import Injection
from solver.model.problem import Problem

TOLERANCE = 0.01
_CHECK_RUNS = (1_000, 10_000, 100_000)
"""A gap is measured again with more runs before the grid is blamed for it."""
_MOST_CELLS = 18_000_000
"""Entries in the tables, at 4 bytes each. The largest problem may be refined once."""


@dataclass(frozen=True)
class CheckedSolution:
    values: ValueFunction
    error: float
    """The value less the simulated cost, over the simulated cost."""
    is_accurate: bool
    """Whether that is within 1%, or within what the simulation can resolve."""


def solve_checked(
    problem: Problem,
    belief: Belief,
    given: Sequence[Injection] = (),
    *,
    seed: int = 0,
    nodes: int = DEFAULT_NODES,
) -> CheckedSolution:
    """Solve on up to three grids, until the median patient's value matches its simulated cost."""
    cells_per_node = problem.rules.slots * len(problem.action_doses) * problem.rules.horizon
    cells_per_node *= len(stages_of(problem))
    for size in (nodes, 3 * nodes, 9 * nodes):
        checked = _check(solve(problem, size), belief.central, given, seed)
        if checked.is_accurate or 3 * size * cells_per_node > _MOST_CELLS:
            break
    return checked


def _check(
    values: ValueFunction, patient: Belief, given: Sequence[Injection], seed: int
) -> CheckedSolution:
    advice = advise(values, patient, given)
    for runs in _CHECK_RUNS:
        played = simulate(advice, runs=runs, seed=seed, stratified=True)
        gap = advice.expected_cost - played.cost
        if abs(gap) <= TOLERANCE * played.cost:
            break
    rounding = COST_STEP * math.exp(-values.problem.objective.discount * patient.day)
    noise = 3 * played.cost_sd / math.sqrt(runs) + rounding
    is_accurate = abs(gap) <= max(TOLERANCE * played.cost, noise)
    return CheckedSolution(values, gap / played.cost if played.cost else 0.0, is_accurate)
