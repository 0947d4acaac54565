"""The best dose at a decision and the course after each, by look-ahead from the exact state.

The value jumps wherever one more cycle fits before the horizon, and interpolation blurs a jump.
That matters on one course only: the likely one on which every effect lasts its week, since early
endings spread over a continuum and average the blur away. So that course is followed exactly to
the horizon, and the tables price only the departures from it.

The look-ahead also keeps the calendar exactly, which the tables know only roughly: closed days, and
limits on cycles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.control.grid import (
    Durations,
    Tables,
    cost_at,
    durations,
    first_action,
    stage_offset,
    stages_of,
    table_of,
)
from solver.control.sweep import strata_for
from solver.control.value_function import ValueFunction
from solver.model.basics import SKIP, WEEK, Floats, Ints
from solver.model.flow import protected_flow
from solver.model.history import Opening
from solver.model.legs import Dynamics, Point, flow_after, follow_leg
from solver.model.parameters import State
from solver.model.protocol import Rules
from solver.model.timing import (
    following,
    injection_cost,
    limited_until,
    must_skip,
    room_for_starts,
    routine_visits,
)

TIE = 1e-7
"""Costs this close are equal, and the lower dose is taken."""
_ROLLOUT_DECISIONS = 24
"""How far a choice is followed. The bound keeps time linear in the horizon."""


class Step(NamedTuple):
    """A decision on the course where every effect lasts its week. A dose of 0 skips the slot.

    >>> Step(day=8, slot=2, dose=0.0, state=State(538, 36)).state.cd4
    574
    """

    day: int
    slot: int
    dose: float
    state: State


@dataclass(frozen=True)
class Decision:
    """What `decide` finds. Costs run to the horizon, discounted to the decision's day.

    >>> Decision(costs={10.0: 3.9, 20.0: 3.2}, courses={}).dose
    20.0
    """

    costs: dict[float, float]
    """The cost of each dose."""
    courses: dict[float, tuple[Step, ...]]
    """The course that begins with each dose."""

    @property
    def dose(self) -> float:
        return cheapest(self.costs)

    @property
    def course(self) -> tuple[Step, ...]:
        return self.courses[self.dose]

    @property
    def cost(self) -> float:
        return self.costs[self.dose]


def decide(
    values: ValueFunction,
    state: State,
    day: int = 1,
    slot: int = 1,
    cycle_start: int | None = None,
    *,
    starts: Sequence[int] | None = None,
    last_injection: int | None = None,
) -> Decision:
    """Price each dose that may be given at a slot.

    Args:
        values: From `solve`.
        state: The cells on that day, before any dose.
        day: The study day.
        slot: From 1.
        cycle_start: Needed only for a later slot that is taken late.
        starts: The days on which earlier cycles began. Default: the problem's own.
        last_injection: Its day, at a later slot. Default: a week before.

    >>> from solver import Parameters, Problem, solve
    >>> decision = decide(solve(Problem(Parameters(lambda_=2.55, rho=2.06))), State(332, 8))
    >>> decision.dose, round(decision.cost, 1)
    (20.0, 3.2)
    """
    problem, rules = values.problem, values.problem.rules
    if not (1 <= day < rules.horizon and 1 <= slot <= rules.slots):
        raise ValueError("day must lie before the horizon, and slot within the cycle")
    if not (math.isfinite(state.cd4) and state.cd4 > 0):
        raise ValueError("state must hold a finite, positive number of cells")
    if cycle_start is None or slot == 1:
        cycle_start = day - WEEK * (slot - 1)
    starts = problem.starts if starts is None else starts
    cycle = len(starts) + 1
    soonest = max((s.first_day for s in stages_of(problem) if s.cycle <= cycle), default=math.inf)
    if day < soonest:
        raise ValueError(f"day must be one on which cycle {cycle} of this problem can fall")

    injected = day - WEEK if last_injection is None else last_injection
    point = Point(*map(int, (day, slot, cycle, cycle_start, injected)), *map(float, state))
    quadrature = durations(problem.parameters.eta, 2 * strata_for(problem, values.nodes))
    ahead = LookAhead(
        problem.patient, values._tables, quadrature, room_for_starts(rules, starts), np.empty(0)
    )
    doses = problem.action_doses.tolist()
    costs, courses = {}, {}
    for action in range(*open_actions(rules, len(doses), point)):
        costs[doses[action]], rows = follow_course(rules, ahead, point, action)
        courses[doses[action]] = tuple(
            Step(int(step_day), int(step_slot), dose, State(resting, proliferating))
            for step_day, step_slot, dose, resting, proliferating in rows.tolist()
        )
    return Decision(costs, courses)


def decide_at(values: ValueFunction, state: State, day: int, opening: Opening) -> Decision:
    """Decide at the slot that a history has left open."""
    return decide(
        *(values, state, day, opening.slot, opening.cycle_start),
        starts=opening.starts,
        last_injection=opening.last_injection,
    )


def cheapest(costs: dict[float, float]) -> float:
    """Return the dose of least cost or, of equals, the lowest."""
    least = min(costs.values())
    return min(dose for dose, cost in costs.items() if cost <= least + TIE)


class LookAhead(NamedTuple):
    """What stays the same along a course."""

    patient: Dynamics
    tables: Tables
    quadrature: Durations
    starts: Ints
    """[cycle − 1], written as a course reaches each cycle."""
    untraced: Floats
    """Empty."""


class _Branch(NamedTuple):
    """One action, looked one leg ahead."""

    certain: float
    """The leg's expected cost, and all that follows an early ending."""
    weight: float
    """Probability times discount of a full response, which leads to `point`."""
    point: Point
    estimate: float
    """The tables' value of `point`."""


@kernel
def open_actions(rules: Rules, actions: int, point: Point) -> tuple[int, int]:
    """Return the range of the actions that the protocol allows at a decision."""
    if must_skip(rules, point.slot, point.day, point.resting + point.proliferating):
        return SKIP, SKIP + 1
    return first_action(point.slot), actions


@helper
def tabulated(rules: Rules, tables: Tables, point: Point) -> tuple[int, float]:
    """Return the tables' best action, and its cost."""
    offset, days_left = stage_offset(tables, rules.slots, point.cycle), rules.horizon - point.day
    best_action, best = SKIP, np.inf
    first, stop = open_actions(rules, len(tables.doses), point)
    for action in range(first, stop):
        table = offset + table_of(tables.doses, point.slot, action)
        cost = cost_at(tables, table, point.resting, point.proliferating, days_left)
        if cost < best - TIE:
            best_action, best = action, cost
    return best_action, best


@helper
def _look_ahead(rules: Rules, ahead: LookAhead, point: Point, action: int) -> _Branch:
    patient, tables, quadrature, starts, untraced = ahead
    day, slot, cycle, cycle_start, injected, resting, proliferating = point
    dose = tables.doses[action]
    rest, dosed = protected_flow(patient.rates, 1.0), flow_after(patient, cycle, slot, dose)
    next_slot, earliest = following(rules, day, slot, cycle_start, dose)
    ends_cycle, injected = next_slot == 1, injected if action == SKIP else day
    if ends_cycle:
        starts[cycle - 1] = cycle_start
        earliest = max(earliest, limited_until(rules, starts, cycle))

    certain, weight, estimate = injection_cost(rules, dose), 0.0, 0.0
    for branch in range(1 if action == SKIP else len(quadrature.days)):
        certain += weight * estimate  # The branch before this one was an early ending.
        effect = 0.0 if action == SKIP else quadrature.days[branch]
        chance = 1.0 if action == SKIP else quadrature.weights[branch]
        leg = follow_leg(
            rules, patient, rest, dosed, resting, proliferating, effect, injected, day, earliest,
            ends_cycle, untraced,
        )  # fmt: skip
        certain += chance * leg.weighted_days / rules.days_per_injection
        certain += chance * routine_visits(rules, injected, day, leg.end)[1]
        start = leg.end if ends_cycle else cycle_start
        point = Point(
            leg.end, next_slot, cycle + ends_cycle, start, injected, leg.resting, leg.proliferating
        )
        weight, estimate = chance * math.exp(-rules.discount * (leg.end - day)), 0.0
        if leg.end < rules.horizon:
            _, estimate = tabulated(rules, tables, point)
    return _Branch(certain, weight, point, estimate)


@helper
def _rolled_out(rules: Rules, ahead: LookAhead, branch: _Branch) -> float:
    """Return a branch's cost, following its full responses exactly under the tables' choices."""
    cost, weight = branch.certain, branch.weight
    for _ in range(_ROLLOUT_DECISIONS):
        if branch.point.day >= rules.horizon or weight < 1e-3:
            break
        action, _ = tabulated(rules, ahead.tables, branch.point)
        branch = _look_ahead(rules, ahead, branch.point, action)
        cost += weight * branch.certain
        weight *= branch.weight
    return cost + weight * branch.estimate


@helper
def _choose(rules: Rules, ahead: LookAhead, point: Point) -> tuple[int, _Branch]:
    """Return the action whose rollout costs least, with its branch."""
    action, stop = open_actions(rules, len(ahead.tables.doses), point)
    best = _look_ahead(rules, ahead, point, action)
    least = _rolled_out(rules, ahead, best) if action + 1 < stop else 0.0
    for rival_action in range(action + 1, stop):
        rival = _look_ahead(rules, ahead, point, rival_action)
        cost = _rolled_out(rules, ahead, rival)
        if cost < least - TIE:
            action, best, least = rival_action, rival, cost
    return action, best


@kernel
def follow_course(
    rules: Rules, ahead: LookAhead, point: Point, action: int
) -> tuple[float, Floats]:
    """Return the cost of an action with the best play after it, and the rows of its course."""
    course = np.empty(((rules.horizon // rules.gap + 2) * rules.slots, 5))
    branch = _look_ahead(rules, ahead, point, action)
    cost, weight, steps = 0.0, 1.0, 0
    while True:
        course[steps, 0], course[steps, 1] = point.day, point.slot
        course[steps, 2] = ahead.tables.doses[action]
        course[steps, 3], course[steps, 4] = point.resting, point.proliferating
        steps += 1
        cost += weight * branch.certain
        weight *= branch.weight
        point = branch.point
        if point.day >= rules.horizon:
            return cost, course[:steps]
        action, branch = _choose(rules, ahead, point)
