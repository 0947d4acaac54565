"""Whether a step holds under small changes of the last count, the draws and the parameters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from solver.advice.next_decision import Advice
from solver.advice.situation import Situation
from solver.advice.starts import decision_day
from solver.advice.visits import Visit, next_visit
from solver.control.policy import Decision, Step, cheapest, decide_at
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.inference.fit import GoodnessOfFit
from solver.inference.posterior import Posterior
from solver.model.belief import Belief
from solver.model.parameters import RATE_COLUMNS, Parameters, State
from solver.simulation.outcomes import forecast

NUDGE = 0.01
_NUDGE_NODES = 96

_COUNT_NUDGE = 0.02
# Each of these is what such a count, or three standard errors of the draws, can do to a belief.
_LEVEL_NUDGE = 0.03
_SCORE_NUDGE = 0.25
_RISK_FACTOR = 1.5
_GAIN_NUDGE = 0.03


def nearby_visits(visit: Visit) -> Iterator[Visit]:
    """Yield what the rules give if the patient is a little better, and a little worse.

    The dose is taken to stay. Its own margin says whether it would.
    """
    for sign in (-1, 1):
        yield next_visit(_nudged_situation(visit.situation, sign))


def _nudged_situation(now: Situation, sign: int) -> Situation:
    if now.belief.is_certain and now.fit.last is None:
        return now
    counts = tuple(
        count._replace(
            cd4=count.cd4 * (1 + sign * _COUNT_NUDGE), score=count.score + sign * _SCORE_NUDGE
        )
        if now.fit.last and count.day == now.fit.last.day
        else count
        for count in now.fit.counts
    )
    choice = now.choice and replace(
        now.choice, count_gain=now.choice.count_gain - sign * _GAIN_NUDGE
    )
    return replace(
        now,
        belief=now.belief if now.belief.is_certain else now.belief.scaled(1 + sign * _LEVEL_NUDGE),
        fit=GoodnessOfFit(counts),
        loss_risk=now.loss_risk / _RISK_FACTOR**sign,
        assumed_choice=choice,
    )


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
    problem, opening = advice.values.problem, advice.opening
    first, *later = advice.course
    cycle = (first, *takewhile(lambda step: step.slot > 1, later))

    def decision_for(values: ValueFunction, patient: Belief) -> Decision:
        state = State(*forecast(problem, patient, first.day).states[0])
        return decide_at(values, state, first.day, opening)

    baseline = decision_day(problem, advice.belief.central, opening)
    # What the posterior's spread adds to the median patient's costs. A nudge is taken to keep it.
    median = decision_for(advice.values, advice.belief.central).costs
    to_the_day = math.exp(problem.objective.discount * first.day)
    spread = {dose: cost * to_the_day - median[dose] for dose, cost in advice.costs.items()}

    flips, shift = [], 0
    for name, change, parameters in _nudged(problem.parameters):
        values = solve(replace(problem, parameters=parameters), _NUDGE_NODES)
        patient = _central_patient(advice.belief, posterior, parameters)
        shift = max(shift, abs(decision_day(values.problem, patient, opening) - baseline))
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
    """Return the median patient under other parameters.

    With estimated parameters, the counts pin today's state. With supplied ones only day 1's is
    fixed, and a nudge changes all that has happened since.
    """
    rates, prior = parameters.rates[None], posterior.prior
    if prior.random:
        return Belief(parameters, belief.central.draws._replace(rates=rates))
    prior = replace(prior, medians=parameters, initial=prior.initial or prior.medians.equilibrium)
    durations = np.median(posterior.durations, axis=0, keepdims=True)
    return replace(posterior, prior=prior, rates=rates, durations=durations).belief(belief.day)
