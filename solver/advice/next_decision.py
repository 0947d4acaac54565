"""From a belief and a history to the next decision, the schedule, and their simulated outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from solver.advice.comparing import Comparison, DoseChoice
from solver.advice.starts import decision_day, next_start
from solver.control.policy import Step, decide, decide_at
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK
from solver.model.belief import Belief
from solver.model.history import Injection, Opening, next_opening
from solver.model.parameters import State
from solver.model.timing import soonest_start
from solver.simulation.outcomes import (
    COMPARATORS,
    OPTIMAL,
    Outcomes,
    Shot,
    forecast,
    opportunities,
    outcomes_of,
    player,
)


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
    """The median patient's expected cost."""
    costs: dict[float, float]
    """The cost of each dose at the next decision, where 0 skips. They differ by posterior means."""
    agreement: float | None = None
    """The share of the posterior for which the advised dose is best. None if nothing is unknown."""
    courses: dict[float, tuple[Step, ...]] = field(default_factory=dict)
    """The median patient's course after each dose."""

    @property
    def schedule(self) -> list[Shot]:
        """Return the course's injections, as (day, slot, dose)."""
        return _shots(self.course)


def advise(
    values: ValueFunction,
    belief: Belief,
    given: Sequence[Injection] = (),
    *,
    choice: DoseChoice | None = None,
    day: int | None = None,
) -> Advice:
    """Time the next decision, and choose its dose by the whole belief.

    Args:
        values: From `solve`, for the belief's median patient.
        belief: The patient today.
        given: From `place_injections`.
        choice: The dose, if it has been chosen already.
        day: The decision's day, if it has been chosen already.

    >>> from solver import Parameters, Problem, solve
    >>> patient = Parameters(lambda_=1.86, rho=1.1)
    >>> advise(solve(Problem(patient)), Belief.known(patient)).course[0].dose
    20.0
    """
    problem = values.problem
    opening = next_opening(problem, given, belief.day)
    day = day or decision_day(problem, belief, opening)
    lead_in = forecast(problem, belief.central, day)
    waiting_cost = float(lead_in.costs[0])
    if day == problem.protocol.horizon:
        return Advice(values, belief, opening, (), waiting_cost, {})

    decision = decide_at(values, State(*lead_in.states[0]), day, opening)
    discount, courses = math.exp(-problem.objective.discount * day), decision.courses
    costs = {dose: waiting_cost + discount * cost for dose, cost in decision.costs.items()}
    choice = choice or Comparison(problem, belief, opening, day, values).choice
    expected = costs[choice.dose]
    costs = {dose: expected + discount * extra for dose, extra in choice.extra_costs.items()}
    course = courses[choice.dose]
    if not belief.is_certain:
        course = _with_next_start_by_risk(values, belief, opening, course)
    return Advice(values, belief, opening, course, expected, costs, choice.agreement, courses)


def simulate(
    advice: Advice,
    strategy: str = OPTIMAL,
    *,
    runs: int,
    seed: int = 0,
    band: bool = False,
    dose: float | None = None,
    stratified: bool = False,
) -> Outcomes:
    """Play the optimal policy or a fixed protocol, from the belief's day to the horizon.

    Args:
        advice: From `advise`.
        strategy: "optimal", or one of `COMPARATORS`.
        runs: How many courses.
        seed: It fixes each slot's effect duration.
        band: Whether to give the spread of CD4 by day.
        dose: Another of `advice.costs` for the optimal policy to begin with.
        stratified: Whether each slot's durations are spread evenly over their distribution.

    >>> from solver import Belief, Parameters, Problem, advise, solve
    >>> patient = Parameters(lambda_=2.55, rho=2.06)
    >>> advice = advise(solve(Problem(patient)), Belief.known(patient))
    >>> simulate(advice, runs=1000).cost < simulate(advice, "full_cycles_low", runs=1000).cost
    True
    """
    if strategy not in (OPTIMAL, *COMPARATORS):
        raise ValueError(f"strategy must be {OPTIMAL} or one of {', '.join(COMPARATORS)}")
    problem, belief = advice.values.problem, advice.belief
    course = advice.course if dose is None else advice.courses[dose]
    # The look-ahead's course holds only for the state that it was found from.
    steps = course if belief.is_certain else course[:1]
    script = [step.dose for step in steps] if strategy == OPTIMAL else []
    day = course[0].day if course else problem.rules.horizon
    play = player(advice.values, strategy, advice.opening, day, script)
    slots = opportunities(problem, belief.day)
    return outcomes_of(problem, belief, play, slots, runs, seed, band, stratified)


def _with_next_start_by_risk(
    values: ValueFunction, belief: Belief, opening: Opening, course: Sequence[Step]
) -> tuple[Step, ...]:
    """Return the course with its next cycle timed by the risk rule, not the median patient."""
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
