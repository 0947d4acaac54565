"""Whether a decision holds under small changes of the parameters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from solver.advice.next_decision import Advice, advise
from solver.control.policy import Decision, Step, cheapest, decide_at
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.inference.posterior import Posterior
from solver.model.belief import Belief
from solver.model.parameters import RATE_COLUMNS, Parameters, State
from solver.simulation.forecasts import forecast

NUDGE = 0.01
_NUDGE_NODES = 96


class ParameterFlip(NamedTuple):
    """A decision of the coming cycle that changes when one parameter is nudged."""

    parameter: str
    change: float
    planned: Step
    dose: float


@dataclass(frozen=True)
class Sensitivity:
    flips: tuple[ParameterFlip, ...]
    largest_shift: int
    """The most days by which a nudge moves the next decision."""


def sensitivity(advice: Advice, posterior: Posterior) -> Sensitivity:
    """Solve again with each parameter 1% lower and 1% higher."""
    problem, given = advice.values.problem, posterior.given
    first, *later = advice.course
    cycle = (first, *takewhile(lambda step: step.slot > 1, later))

    def day_of(other: Advice) -> int:
        return other.course[0].day if other.course else problem.protocol.horizon

    def decision_for(values: ValueFunction, patient: Belief) -> Decision:
        state = State(*forecast(problem, patient, first.day).states[0])
        return decide_at(values, state, first.day, advice.opening)

    baseline = day_of(advise(advice.values, advice.belief.central, given))
    # What the posterior's spread adds to the median patient's costs. A nudge is taken to keep it.
    median = decision_for(advice.values, advice.belief.central).costs
    to_the_day = math.exp(problem.objective.discount * first.day)
    spread = {dose: cost * to_the_day - median[dose] for dose, cost in advice.costs.items()}

    flips, shift = [], 0
    for name, change, parameters in _nudged(problem.parameters):
        values = solve(replace(problem, parameters=parameters), _NUDGE_NODES)
        patient = _central_patient(advice.belief, posterior, parameters)
        shift = max(shift, abs(day_of(advise(values, patient, given)) - baseline))
        nudged = decision_for(values, patient)
        dose = nudged.dose
        if dose != first.dose:
            dose = cheapest(
                {each: cost + spread.get(each, 0) for each, cost in nudged.costs.items()}
            )
        course = nudged.courses[dose]
        for planned, step in zip(cycle, course, strict=False):
            if step.dose != planned.dose:
                flips.append(ParameterFlip(name, change, planned, step.dose))
                break
    return Sensitivity(tuple(flips), shift)


def _nudged(parameters: Parameters) -> Iterator[tuple[str, float, Parameters]]:
    for name in (*RATE_COLUMNS, "eta"):
        for change in (-NUDGE, NUDGE):
            if name == "eta":
                yield name, change, replace(parameters, eta=parameters.eta * (1 + change))
                continue
            rates = parameters.rates
            rates[RATE_COLUMNS[name]] *= 1 + change
            try:
                nudged = parameters.with_rates(rates)
            except ValueError:  # Outside the model, so there is no plan to compare.
                continue
            yield name, change, nudged


def _central_patient(belief: Belief, posterior: Posterior, parameters: Parameters) -> Belief:
    """The median patient under other parameters.

    With estimated parameters, the counts pin today's state. With supplied ones only day 1's is
    fixed, and a nudge changes all that has happened since.
    """
    rates, prior = parameters.rates[None], posterior.prior
    if prior.random:
        return Belief(parameters, belief.central.draws._replace(rates=rates))
    prior = replace(prior, medians=parameters, initial=prior.initial or prior.medians.equilibrium)
    durations = np.median(posterior.durations, axis=0, keepdims=True)
    return replace(posterior, prior=prior, rates=rates, durations=durations).belief(belief.day)
