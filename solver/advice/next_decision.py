"""From a belief and a history to the next decision and the schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from solver.advice.averaging import choose_on_average
from solver.control.policy import Step, decide
from solver.control.value_function import ValueFunction
from solver.model.belief import Belief
from solver.model.history import Injection, Opening, next_opening
from solver.model.legs import start_day
from solver.model.problem import WEEK, Problem, State
from solver.simulation.forecasts import Shot, forecast


@dataclass(frozen=True)
class Advice:
    """Costs run from the belief's day to the horizon, discounted to day 0."""

    values: ValueFunction
    belief: Belief
    opening: Opening
    course: tuple[Step, ...]
    """The decisions to come, if every effect lasts its week. Empty when none falls in time."""
    expected_cost: float
    """Of the median patient."""
    costs: dict[float, float]
    """Of each dose at the next decision; 0 skips it. Their differences are posterior means."""
    agreement: float | None = None
    """The share of the posterior for which the advised dose is best. None if nothing is unknown."""

    @property
    def schedule(self) -> list[Shot]:
        return _shots(self.course)


def advise(values: ValueFunction, belief: Belief, given: Sequence[Injection] = ()) -> Advice:
    """Time the next decision and choose its dose by the whole belief."""
    problem = values.problem
    opening = next_opening(problem, given, belief.day)
    day = opening.earliest
    if given and opening.slot == 1:
        day = next_start(problem, belief, opening.earliest)

    day = min(day, problem.protocol.horizon)
    lead_in = forecast(problem, belief.central, day)
    waiting_cost = float(lead_in.costs[0])
    if day == problem.protocol.horizon:
        return Advice(values, belief, opening, (), waiting_cost, {})

    decision = decide(values, State(*lead_in.states[0]), day, opening.slot, opening.cycle_start)
    discount = math.exp(-problem.objective.discount * day)
    costs = {dose: waiting_cost + discount * cost for dose, cost in decision.costs.items()}
    if belief.is_certain:
        return Advice(values, belief, opening, decision.course, costs[decision.dose], costs)

    choice = choose_on_average(values, belief, opening, day)
    expected = costs[choice.dose]
    costs = {dose: expected + discount * extra for dose, extra in choice.extra_costs.items()}
    course = _with_next_start_by_risk(values, belief, opening, decision.courses[choice.dose])
    return Advice(values, belief, opening, course, expected, costs, choice.agreement)


def next_start(
    problem: Problem, belief: Belief, earliest: int, schedule: Sequence[Shot] = ()
) -> int:
    """The first day from `earliest` with P(CD4 ≤ threshold) ≥ start_risk, moved to a clinic day.

    It is the horizon or later when there is none.
    """
    protocol = problem.protocol
    if earliest >= protocol.horizon:
        return earliest
    daily = forecast(problem, belief, protocol.horizon, schedule).daily
    risk = (daily[:, earliest - belief.day : -1] <= protocol.threshold).mean(axis=0)
    due = np.flatnonzero(risk >= protocol.start_risk)
    if len(due) == 0:
        return protocol.horizon
    return start_day(problem.rules, earliest + int(due[0]), earliest)


def _with_next_start_by_risk(
    values: ValueFunction, belief: Belief, opening: Opening, course: Sequence[Step]
) -> tuple[Step, ...]:
    """The median patient's next cycle would start later than the risk rule will advise."""
    problem = values.problem
    first, *later = course
    cycle = (first, *takewhile(lambda step: step.slot > 1, later))
    shots = _shots(cycle)
    start = first.day if first.slot == 1 else opening.cycle_start
    free = max(step.day + (WEEK if step.dose else 1) for step in cycle)
    day = next_start(problem, belief, max(start + problem.protocol.gap, free), shots)
    if day >= problem.protocol.horizon:
        return cycle
    state = State(*forecast(problem, belief.central, day, shots).states[0])
    return cycle + decide(values, state, day).course


def _shots(course: Sequence[Step]) -> list[Shot]:
    return [(step.day, step.slot, step.dose) for step in course if step.dose > 0]
