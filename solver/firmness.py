"""How sure a decision is: under small changes of the parameters, and across the posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from solver.advice import Advice, advise
from solver.belief import Belief
from solver.estimation import Posterior
from solver.forecast import forecast
from solver.model import RATE_COLUMNS, Parameters, State
from solver.policy import Step, decide
from solver.sweep import solve
from solver.value_function import ValueFunction

NUDGE = 0.01
_NUDGE_NODES = 96
_AGREEMENT_NODES = 48
_AGREEMENT_DRAWS = 50
"""Each needs a solve of its own, which a coarse grid serves as the look-ahead is exact."""


class Flip(NamedTuple):
    """A decision of the coming cycle that changes when one parameter is nudged."""

    parameter: str
    change: float
    planned: Step
    dose: float


@dataclass(frozen=True)
class Sensitivity:
    flips: tuple[Flip, ...]
    largest_shift: int
    """The most days by which a nudge moves the next decision."""


def sensitivity(advice: Advice, posterior: Posterior) -> Sensitivity:
    """Solve again with each parameter 1% lower and 1% higher."""
    problem, given = advice.values.problem, posterior.given
    first, *later = advice.course
    cycle = (first, *takewhile(lambda step: step.slot > 1, later))

    def day_of(other: Advice) -> int:
        return other.course[0].day if other.course else problem.protocol.horizon

    baseline = day_of(advise(advice.values, advice.belief.central, given))
    flips, shift = [], 0
    for name, change, parameters in _nudged(problem.parameters):
        values = solve(replace(problem, parameters=parameters), _NUDGE_NODES)
        patient = _central_patient(advice.belief, posterior, parameters)
        shift = max(shift, abs(day_of(advise(values, patient, given)) - baseline))
        state = State(*forecast(problem, patient, first.day).states[0])
        course = decide(values, state, first.day, first.slot, advice.opening.cycle_start).course
        for planned, step in zip(cycle, course, strict=False):
            if step.dose != planned.dose:
                flips.append(Flip(name, change, planned, step.dose))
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


def agreement(advice: Advice) -> float:
    """The share of posterior draws whose own best dose, on the advised day, is the advised one."""
    problem, belief, first = advice.values.problem, advice.belief, advice.course[0]

    @lru_cache(maxsize=1)
    def values_for(parameters: Parameters) -> ValueFunction:
        if parameters == problem.parameters:
            return advice.values
        return solve(replace(problem, parameters=parameters), _AGREEMENT_NODES)

    states = forecast(problem, belief, first.day).states
    # Evenly spaced in CD4, on which the decision mostly turns.
    ranks = (np.arange(_AGREEMENT_DRAWS) + 0.5) / _AGREEMENT_DRAWS * len(states)
    agreeing = 0
    for draw in np.argsort(states.sum(axis=1), kind="stable")[ranks.astype(int)]:
        values = values_for(problem.parameters.with_rates(belief.draws.rates[draw]))
        state = State(*states[draw])
        decision = decide(values, state, first.day, first.slot, advice.opening.cycle_start)
        agreeing += decision.dose == first.dose
    return agreeing / _AGREEMENT_DRAWS
