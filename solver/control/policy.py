"""Decisions, by look-ahead from the exact state.

The value jumps wherever one more cycle fits before the horizon, and interpolation blurs a jump.
That matters on one course only: the likely one on which every effect lasts its week, since early
endings spread over a continuum and average the blur away. So that course is followed exactly to
the horizon, and the tables price only the departures from it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.control.grid import Durations, Tables, durations, first_action, locate, table_of
from solver.control.sweep import strata_for
from solver.control.value_function import ValueFunction
from solver.model.flow import dosed_flow, resting_flow
from solver.model.legs import Point, days_below, following, injection_cost, travel
from solver.model.problem import SKIP, WEEK, Floats, Rules, State

_TIE = 1e-7
"""Costs this close are equal, and the lower dose is taken."""
_ROLLOUT_DECISIONS = 24
"""How far a doubtful choice is followed. The bound keeps time linear in the horizon."""


class Step(NamedTuple):
    """A decision on the course where every effect lasts its week. A dose of 0 skips the slot."""

    day: int
    slot: int
    dose: float
    state: State


@dataclass(frozen=True)
class Decision:
    """Costs run from the decision to the horizon, discounted to the decision's day."""

    costs: dict[float, float]
    """By dose."""
    courses: dict[float, tuple[Step, ...]]
    """By dose: this decision and the later ones."""

    @property
    def dose(self) -> float:
        return cheapest(self.costs)

    @property
    def course(self) -> tuple[Step, ...]:
        return self.courses[self.dose]

    @property
    def cost(self) -> float:
        return self.costs[self.dose]


class _Branch(NamedTuple):
    """One action, looked one leg ahead."""

    certain: float
    """The leg's expected cost, and all that follows an early ending."""
    weight: float
    """Probability times discount of a full response, which leads to `point`."""
    point: Point
    estimate: float
    """The tables' value of `point`."""
    doubt: float
    """How much that value changes across its grid cell."""


def decide(
    values: ValueFunction, state: State, day: int = 1, slot: int = 1, cycle_start: int | None = None
) -> Decision:
    """The best dose at a slot. `cycle_start` is needed only for a slot that is taken late."""
    problem = values.problem
    if not (1 <= day < problem.rules.horizon and 1 <= slot <= problem.rules.slots):
        raise ValueError("day must lie before the horizon, and slot within the cycle")
    if not (math.isfinite(state.cd4) and state.cd4 > 0):
        raise ValueError("state must hold a finite, positive number of cells")
    if cycle_start is None or slot == 1:
        cycle_start = day - WEEK * (slot - 1)
    point = Point(int(day), int(slot), int(cycle_start), float(state[0]), float(state[1]))
    quadrature = durations(problem.parameters.eta, 2 * strata_for(problem, values.nodes))
    doses = problem.action_doses.tolist()

    costs, courses = {}, {}
    for action in range(1 if slot == 1 else SKIP, len(doses)):
        costs[doses[action]], rows = _follow_course(
            problem.rules, problem.parameters.rates, values._tables, quadrature, point, action
        )
        courses[doses[action]] = tuple(
            Step(int(step_day), int(step_slot), dose, State(resting, proliferating))
            for step_day, step_slot, dose, resting, proliferating in rows.tolist()
        )
    return Decision(costs, courses)


def cheapest(costs: dict[float, float]) -> float:
    """The dose of least cost; of equals, the lowest."""
    least = min(costs.values())
    return min(dose for dose, cost in costs.items() if cost <= least + _TIE)


@helper
def tabulated(
    tables: Tables, days_left: int, slot: int, resting: float, proliferating: float
) -> tuple[int, float, float]:
    """The tables' best action, its cost, and the doubt about that cost."""
    doses, nodes, axes, costs = tables
    best_action, best, floor, ceiling = SKIP, np.inf, np.inf, np.inf
    for action in range(first_action(slot), len(doses)):
        table = table_of(doses, slot, action)
        node, share = locate(nodes, axes, table, resting, proliferating)
        low, high = costs[table, node, days_left], costs[table, node + 1, days_left]
        cost = low + share * (high - low)
        floor, ceiling = min(floor, min(low, high)), min(ceiling, max(low, high))
        if cost < best - _TIE:
            best_action, best = action, cost
    return best_action, best, ceiling - floor


@helper
def _look_ahead(
    rules: Rules, rates: Floats, tables: Tables, quadrature: Durations, point: Point, action: int
) -> _Branch:
    day, slot, cycle_start, resting, proliferating = point
    dose = tables.doses[action]
    rest, dosed = resting_flow(rates), dosed_flow(rates, slot, dose)
    next_slot, earliest = following(rules, day, slot, cycle_start, dose)

    certain, weight, estimate, doubt = injection_cost(rules, dose), 0.0, 0.0, 0.0
    for branch in range(1 if action == SKIP else len(quadrature.days)):
        certain += weight * estimate  # The branch before this one was an early ending.
        effect = 0.0 if action == SKIP else quadrature.days[branch]
        chance = 1.0 if action == SKIP else quadrature.weights[branch]
        leg = travel(
            rules, rest, dosed, resting, proliferating, effect, day, earliest, next_slot == 1
        )
        certain += chance * days_below(leg, rules.discount) / rules.days_per_injection
        weight, estimate, doubt = chance * math.exp(-rules.discount * (leg.end - day)), 0.0, 0.0
        if leg.end < rules.horizon:
            _, estimate, doubt = tabulated(
                tables, rules.horizon - leg.end, next_slot, leg.resting, leg.proliferating
            )
        start = leg.end if next_slot == 1 else cycle_start
        point = Point(leg.end, next_slot, start, leg.resting, leg.proliferating)
    return _Branch(certain, weight, point, estimate, doubt)


@helper
def _rolled_out(
    rules: Rules, rates: Floats, tables: Tables, quadrature: Durations, branch: _Branch
) -> float:
    """A branch's cost, with its full responses followed exactly under the tables' own choices."""
    cost, weight = branch.certain, branch.weight
    for _ in range(_ROLLOUT_DECISIONS):
        day, slot, _, resting, proliferating = branch.point
        if day >= rules.horizon or weight < 1e-3:
            break
        action, _, _ = tabulated(tables, rules.horizon - day, slot, resting, proliferating)
        branch = _look_ahead(rules, rates, tables, quadrature, branch.point, action)
        cost += weight * branch.certain
        weight *= branch.weight
    return cost + weight * branch.estimate


@helper
def _choose(
    rules: Rules, rates: Floats, tables: Tables, quadrature: Durations, point: Point
) -> tuple[int, _Branch]:
    """Compare actions one leg ahead, and roll out those that the tables cannot tell apart."""
    action = first_action(point.slot)
    best = _look_ahead(rules, rates, tables, quadrature, point, action)
    for rival_action in range(action + 1, len(tables.doses)):
        rival = _look_ahead(rules, rates, tables, quadrature, point, rival_action)
        gain = best.certain + best.weight * best.estimate
        gain -= rival.certain + rival.weight * rival.estimate
        if abs(gain) < 2 * (best.weight * best.doubt + rival.weight * rival.doubt):
            gain = _rolled_out(rules, rates, tables, quadrature, best)
            gain -= _rolled_out(rules, rates, tables, quadrature, rival)
        if gain > _TIE:
            action, best = rival_action, rival
    return action, best


@kernel
def _follow_course(
    rules: Rules, rates: Floats, tables: Tables, quadrature: Durations, point: Point, action: int
) -> tuple[float, Floats]:
    """The cost of an action with the best play after it, and the rows of its course."""
    course = np.empty(((rules.horizon // rules.gap + 2) * rules.slots, 5))
    branch = _look_ahead(rules, rates, tables, quadrature, point, action)
    cost, weight, steps = 0.0, 1.0, 0
    while True:
        course[steps, 0], course[steps, 1] = point.day, point.slot
        course[steps, 2] = tables.doses[action]
        course[steps, 3], course[steps, 4] = point.resting, point.proliferating
        steps += 1
        cost += weight * branch.certain
        weight *= branch.weight
        point = branch.point
        if point.day >= rules.horizon:
            return cost, course[:steps]
        action, branch = _choose(rules, rates, tables, quadrature, point)
