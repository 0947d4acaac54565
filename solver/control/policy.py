"""The best dose at a decision, and the course that follows each dose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.control.grid import durations, stages_of
from solver.control.look_ahead import TIE, LookAhead, follow_course, open_actions
from solver.control.sweep import strata_for
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK
from solver.model.history import Opening
from solver.model.legs import Point
from solver.model.parameters import State
from solver.model.timing import room_for_starts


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
