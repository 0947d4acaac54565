"""The likelihood of a population: each count's density, given the patient's counts before it.

A filter takes each record step by step. What varies smoothly between patients is Gaussian, and
what does not has parts of its own: the pace of drift, whether the response is lost, and whether
the last injection's effect has ended. Parts that come to mean the same are merged, so there are
never more than eight, and the time is linear in the number of steps.
"""

import math
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.inference.prior import FIRST_CYCLE_RISK, LOST_STRENGTH
from solver.model.basics import Floats
from solver.population import mixture as at
from solver.population.mixture import SIZE, Mixture, assign, copy, log_cd4, merge, observe
from solver.population.moving import Move, Scratch, carry
from solver.population.records import Steps
from solver.population.values import PopulationValues

# A part's number is a sum of these. The last part is spare.
_ENDED, _LOST, _FAST = 1, 2, 4
_PARTS = 8


class Filtered(NamedTuple):
    log_densities: Floats
    """[step]: of its counts; 0 without any."""
    means: Floats
    variances: Floats
    """[step]: the forecast of the CD4 count's fourth root, with its error."""
    baselines: Floats
    """[patient, mean or variance]: of log CD4 at the record's start, given the whole record."""


def run_filter(values: PopulationValues, steps: Steps) -> Filtered:
    means, variances = np.zeros((2, SIZE))
    for coordinate, mean, variance in (
        (at.PRODUCTION, math.log(values.lambda_), values.lambda_sd**2),
        (at.DIVISION, math.log(values.rho), values.rho_sd**2),
        (at.SURVIVAL, *values.survival_moments()),
        (at.LASTING, 0.0, values.response_sd**2),
        (at.WANING, *values.log_waning_moments()),
    ):
        means[coordinate], variances[coordinate] = mean, variance

    paces, shares = values.paces()
    weights, daily_drift = np.zeros((2, _PARTS + 1))
    weights[_ENDED + _FAST * np.arange(len(shares))] = shares
    daily_drift[: _FAST * len(paces)] = np.repeat(paces**2 / 365, _FAST)
    prior = Mixture(weights, means[None], np.diag(variances)[None])
    mixture = Mixture(
        weights.copy(), np.zeros((_PARTS + 1, SIZE)), np.zeros((_PARTS + 1, SIZE, SIZE))
    )
    scratch = Scratch(values.rates, values.rates, np.zeros(SIZE), np.zeros((SIZE, SIZE)))
    log_densities, means, variances = np.zeros((3, len(steps.days)))
    found = Filtered(log_densities, means, variances, np.zeros((len(steps.starts) - 1, 2)))
    as_floats = PopulationValues(*map(float, values))  # One signature to compile.
    _filter(as_floats, daily_drift, steps, prior, mixture, scratch, found)
    return found


@kernel
def _filter(
    values: PopulationValues,
    daily_drift: Floats,
    steps: Steps,
    prior: Mixture,
    mixture: Mixture,
    scratch: Scratch,
    found: Filtered,
) -> None:
    for patient in range(len(steps.starts) - 1):
        _begin(prior, mixture, scratch)
        for step in range(steps.starts[patient], steps.starts[patient + 1]):
            if steps.lengths[step] > 0:
                _regroup(values, steps, step, mixture)
                _drift(mixture, daily_drift, steps.lengths[step] / 2)
                _flow(values.eta, steps, step, mixture, scratch)
                _drift(mixture, daily_drift, steps.lengths[step] / 2)
            _count(values, steps, step, mixture, scratch.point, found)

        mean = square = 0.0
        for part in range(_PARTS):
            weight = mixture.weights[part]
            if weight > 0:
                level = mixture.means[part, at.BASELINE]
                mean += weight * level
                square += weight * (level**2 + mixture.covariances[part, at.BASELINE, at.BASELINE])
        found.baselines[patient, 0], found.baselines[patient, 1] = mean, square - mean**2


@helper
def _spare(mixture: Mixture) -> int:
    """The part to work in. Were it a constant, numba would compile what it is passed to twice."""
    return len(mixture.weights) - 1


@helper
def _begin(prior: Mixture, mixture: Mixture, scratch: Scratch) -> None:
    """A patient of whom nothing is known yet, at equilibrium."""
    spare = _spare(mixture)
    for i in range(SIZE):
        mixture.means[spare, i] = prior.means[0, i]
        for j in range(SIZE):
            mixture.covariances[spare, i, j] = prior.covariances[0, i, j]
    carry(mixture, spare, Move(0.0, 0.0, 0, 0.0, 0.0), scratch)
    level, share = log_cd4(mixture, spare)
    assign(mixture, spare, at.BASELINE, share, at.RESTING, 1 - share, at.PROLIFERATING)
    mixture.means[spare, at.BASELINE] = level
    for part in range(_PARTS):
        mixture.weights[part] = 0.0
        merge(mixture, spare, prior.weights[part], part)


@helper
def _regroup(values: PopulationValues, steps: Steps, step: int, mixture: Mixture) -> None:
    """Start or end an effect, and start a cycle, if the step does."""
    weights, spare = mixture.weights, _spare(mixture)
    for acting in range(0, _PARTS, 2 * _ENDED):
        ended = acting + _ENDED
        if steps.since[step] == 0 or steps.doses[step] == 0:
            source, target = (ended, acting) if steps.since[step] == 0 else (acting, ended)
            merge(mixture, source, weights[source], target)
            weights[source] = 0.0
    if steps.cycles[step] == steps.cycles[step - 1]:
        return

    is_later = steps.cycles[step] > 1
    for kept in range(0, _PARTS, _FAST):
        losing = weights[kept] * values.loss_risk * (1.0 if is_later else FIRST_CYCLE_RISK)
        copy(mixture, kept, spare)
        mixture.means[spare, at.LASTING] += math.log(LOST_STRENGTH)
        merge(mixture, spare, losing, kept + _LOST)
        weights[kept] -= losing
        for part in (kept, kept + _LOST):
            assign(mixture, part, at.LASTING, 1.0, at.LASTING, 1.0 if is_later else 0.0, at.WANING)
            assign(mixture, part, at.RESPONSE, 1.0, at.LASTING, 0.0, at.WANING)
            mixture.covariances[part, at.RESPONSE, at.RESPONSE] += values.cycle_sd**2


@helper
def _drift(mixture: Mixture, daily_drift: Floats, days: float) -> None:
    for part in range(_PARTS):
        mixture.covariances[part, at.PRODUCTION, at.PRODUCTION] += daily_drift[part] * days


@helper
def _flow(eta: float, steps: Steps, step: int, mixture: Mixture, scratch: Scratch) -> None:
    weights, spare, days = mixture.weights, _spare(mixture), steps.lengths[step]
    setting = steps.slots[step], steps.doses[step], steps.protection[step]
    for acting in range(0, _PARTS, 2 * _ENDED):
        if weights[acting + _ENDED] > 0:
            carry(mixture, acting + _ENDED, Move(0.0, days, *setting), scratch)
        if weights[acting] == 0:
            continue
        # Too little of a lost response is left for its end to matter.
        ending = 0.0 if acting & _LOST else -math.expm1(-eta * days)
        if ending > 1e-6:
            lasted = 1 / eta - days * (1 - ending) / ending
            copy(mixture, acting, spare)
            carry(mixture, spare, Move(lasted, days - lasted, *setting), scratch)
            merge(mixture, spare, weights[acting] * ending, acting + _ENDED)
        weights[acting] *= 1 - ending
        carry(mixture, acting, Move(days, 0.0, *setting), scratch)


@helper
def _count(
    values: PopulationValues,
    steps: Steps,
    step: int,
    mixture: Mixture,
    gains: Floats,
    found: Filtered,
) -> None:
    weights = mixture.weights
    for marker in range(2):
        root = steps.roots[step, marker]
        if math.isnan(root):
            continue
        total = mean = square = 0.0
        for part in range(_PARTS):
            weight = weights[part]
            if weight > 0:
                density, forecast, variance = observe(
                    mixture, part, marker == 0, root, values.error_sd, values.wild_share, gains
                )
                mean += weight * forecast
                square += weight * (forecast**2 + variance)
                weights[part] *= density
                total += weights[part]
        for part in range(_PARTS):
            weights[part] /= total
        found.log_densities[step] += math.log(total)
        if marker == 0:
            found.means[step], found.variances[step] = mean, square - mean**2
