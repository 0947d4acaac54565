"""From a belief and a history to the next decision and the schedule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from solver.advice.averaging import Choice, choose_on_average
from solver.advice.rollouts import choose_by_rollout
from solver.advice.starts import decision_day, next_start
from solver.control.policy import Step, decide, decide_at
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK
from solver.model.belief import Belief
from solver.model.history import Injection, Opening, next_opening
from solver.model.parameters import State
from solver.model.timing import soonest_start
from solver.simulation.forecasts import Shot, forecast


@dataclass(frozen=True)
class Advice:
    """What `advise` finds. Costs run from the belief's day to the horizon, discounted to day 0.

    >>> from solver import Parameters, Problem, solve
    >>> patient = Parameters(lambda_=2.55, rho=2.06)
    >>> advise(solve(Problem(patient)), Belief.known(patient, State(332, 8))).schedule
    [(1, 1, 20.0), (71, 1, 20.0), (236, 1, 20.0)]
    """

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
    courses: dict[float, tuple[Step, ...]] = field(default_factory=dict)
    """The median patient's, after each dose."""

    @property
    def schedule(self) -> list[Shot]:
        """The course's injections, as (day, slot, dose)."""
        return _shots(self.course)


def advise(
    values: ValueFunction,
    belief: Belief,
    given: Sequence[Injection] = (),
    *,
    choice: Choice | None = None,
) -> Advice:
    """Time the next decision, and choose its dose by the whole belief.

    Args:
        values: From `solve`, for the belief's median patient.
        belief: The patient today.
        given: From `place_injections`.
        choice: The dose for an uncertain belief, if it has been chosen already.

    >>> from solver import Parameters, Problem, solve
    >>> patient = Parameters(lambda_=1.86, rho=1.1)
    >>> advise(solve(Problem(patient)), Belief.known(patient)).course[0].dose
    20.0
    """
    problem = values.problem
    opening = next_opening(problem, given, belief.day)
    day = decision_day(problem, belief, opening)
    lead_in = forecast(problem, belief.central, day)
    waiting_cost = float(lead_in.costs[0])
    if day == problem.protocol.horizon:
        return Advice(values, belief, opening, (), waiting_cost, {})

    decision = decide_at(values, State(*lead_in.states[0]), day, opening)
    discount, courses = math.exp(-problem.objective.discount * day), decision.courses
    costs = {dose: waiting_cost + discount * cost for dose, cost in decision.costs.items()}
    if belief.is_certain:
        expected = costs[decision.dose]
        return Advice(values, belief, opening, decision.course, expected, costs, None, courses)

    if choice is None and belief.has_futures:
        choice = choose_by_rollout(problem, belief, opening, day)
    choice = choice or choose_on_average(values, belief, opening, day, list(costs))
    expected = costs[choice.dose]
    costs = {dose: expected + discount * extra for dose, extra in choice.extra_costs.items()}
    course = _with_next_start_by_risk(values, belief, opening, courses[choice.dose])
    return Advice(values, belief, opening, course, expected, costs, choice.agreement, courses)


def _with_next_start_by_risk(
    values: ValueFunction, belief: Belief, opening: Opening, course: Sequence[Step]
) -> tuple[Step, ...]:
    """The course with its next cycle timed by the risk rule, sooner than the median patient's."""
    problem, rules = values.problem, values.problem.rules
    first, *later = course
    cycle = (first, *takewhile(lambda step: step.slot > 1, later))
    shots = _shots(cycle)
    starts = (*opening.starts, first.day if first.slot == 1 else opening.cycle_start)
    free = max(step.day + (WEEK if step.dose else 1) for step in cycle)
    day = next_start(problem, belief, max(soonest_start(rules, starts), free), shots)
    if day >= rules.horizon:
        return cycle
    state = State(*forecast(problem, belief.central, day, shots).states[0])
    return cycle + decide(values, state, day, starts=starts).course


def _shots(course: Sequence[Step]) -> list[Shot]:
    return [(step.day, step.slot, step.dose) for step in course if step.dose > 0]
