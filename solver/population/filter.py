"""The likelihood of a population, by a Gaussian-sum filter over each patient's record.

With xⱼ the patient's state and random effects at count j,

    p(xⱼ | y₁ … yⱼ₋₁) ≈ Σₖ wₖ N(mₖ, Cₖ),    p(yⱼ | y₁ … yⱼ₋₁) = Σₖ wₖ p(yⱼ | mₖ, Cₖ)

What varies smoothly is Gaussian. The components k tell apart what does not: slow or fast drift, a
kept or lost response, and an acting or ended effect. Components that come to mean the same are
merged, so there are at most eight, and the time is linear in the number of steps.

A trial takes patients with a baseline CD4 of 100 to 400. Ignoring that would pull λ and ρ towards
the window and narrow their spreads, so each patient's likelihood is multiplied by

    enrolment(i, θ) = ε + (1 − ε) P(baseline in the window | record i, θ) / P(in the window | θ)
"""

import math
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.inference.prior import FIRST_CYCLE_RISK, LOST_STRENGTH
from solver.model.basics import YEAR, Floats
from solver.population import mixture as at
from solver.population.mixture import SIZE, Mixture, assign, copy, log_cd4, merge, observe
from solver.population.propagation import Move, Scratch, propagate
from solver.population.records import Steps
from solver.population.values import PopulationValues

# These are the bit flags of a component's index. Row 8 is scratch space, and row 9 is the prior.
_ENDED, _LOST, _FAST = 1, 2, 4
_COMPONENTS = _SPARE = 8
_PRIOR, _ROWS = 9, 10
EnrolmentRule = Literal["anyone", "level", "count"]
"""What had to lie in the window: nothing, the true baseline, or the first recorded count."""
ENROLMENT_WINDOW = (100.0, 400.0)
WAIVED = 0.005
"""ε: the share enrolled whatever their baseline, so that one exception does not refute a rule."""
_SCORES = np.linspace(-4.5, 4.5, 37)
_SHARES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_cdf = np.vectorize(NormalDist().cdf, otypes=[float])


class Filtered(NamedTuple):
    """Every patient's steps under one population. The kernel fills in the arrays."""

    values: PopulationValues
    steps: Steps
    log_densities: Floats
    """[step]: the log-density of its counts, or 0 if it has none."""
    means: Floats
    variances: Floats
    """[step]: the forecast of the CD4 count's fourth root, with its error."""
    baselines: Floats
    """[patient, mean or variance]: of log CD4 at the record's start, given the whole record."""


def run_filter(values: PopulationValues, steps: Steps) -> Filtered:
    """Filter every patient's record under one population."""
    mixture = Mixture(np.zeros(_ROWS), np.zeros((_ROWS, SIZE)), np.zeros((_ROWS, SIZE, SIZE)))
    for coordinate, mean, variance in (
        (at.PRODUCTION, math.log(values.lambda_), values.lambda_sd**2),
        (at.DIVISION, math.log(values.rho), values.rho_sd**2),
        (at.SURVIVAL, *values.survival_moments()),
        (at.LASTING, 0.0, values.response_sd**2),
        (at.WANING, *values.log_waning_moments()),
    ):
        mixture.means[_PRIOR, coordinate] = mean
        mixture.covariances[_PRIOR, coordinate, coordinate] = variance

    drifts, shares = values.drift_quadrature()
    weights, daily_drift = np.zeros((2, _COMPONENTS))
    weights[_ENDED + _FAST * np.arange(len(shares))] = shares
    daily_drift[: _FAST * len(drifts)] = np.repeat(drifts**2 / YEAR, _FAST)
    rates = values._replace(survival=0.0).rates  # Survival is a coordinate, which moves μR itself.
    scratch = Scratch(rates, rates.copy(), np.zeros(SIZE), np.zeros((SIZE, SIZE)))
    log_densities, means, variances = np.zeros((3, len(steps.days)))
    as_floats = PopulationValues(*map(float, values))  # One signature to compile.
    baselines = np.zeros((len(steps.starts) - 1, 2))
    found = Filtered(as_floats, steps, log_densities, means, variances, baselines)
    _filter(found, weights, daily_drift, mixture, scratch)
    return found


@kernel
def _filter(
    found: Filtered, prior_weights: Floats, daily_drift: Floats, mixture: Mixture, scratch: Scratch
) -> None:
    # A new patient is at equilibrium, and that level is remembered as the baseline.
    propagate(mixture, _PRIOR, Move(0.0, 0.0, 0, 0.0, 0.0), scratch)
    level, share = log_cd4(mixture, _PRIOR)
    assign(mixture, _PRIOR, at.BASELINE, share, at.RESTING, 1 - share, at.PROLIFERATING)
    mixture.means[_PRIOR, at.BASELINE] = level

    values, steps = found.values, found.steps
    for patient in range(len(steps.starts) - 1):
        for k in range(_COMPONENTS):
            mixture.weights[k] = 0.0
            merge(mixture, _PRIOR, prior_weights[k], k)
        for step in range(steps.starts[patient], steps.starts[patient + 1]):
            if steps.lengths[step] > 0:
                _switch_regime(values, steps, step, mixture)
                _drift(mixture, daily_drift, steps.lengths[step] / 2)
                _predict(values.eta, steps, step, mixture, scratch)
                _drift(mixture, daily_drift, steps.lengths[step] / 2)
            _update(found, step, mixture, scratch.point)

        mean = square = 0.0
        for k in range(_COMPONENTS):
            weight = mixture.weights[k]
            if weight > 0:
                level = mixture.means[k, at.BASELINE]
                mean += weight * level
                square += weight * (level**2 + mixture.covariances[k, at.BASELINE, at.BASELINE])
        found.baselines[patient, 0], found.baselines[patient, 1] = mean, square - mean**2


@helper
def _switch_regime(values: PopulationValues, steps: Steps, step: int, mixture: Mixture) -> None:
    """Start or end an effect, and start a cycle, if the step does."""
    weights = mixture.weights
    for acting in range(0, _COMPONENTS, 2 * _ENDED):
        ended = acting + _ENDED
        if steps.since[step] == 0 or steps.doses[step] == 0:
            source, target = (ended, acting) if steps.since[step] == 0 else (acting, ended)
            merge(mixture, source, weights[source], target)
            weights[source] = 0.0
    if steps.cycles[step] == steps.cycles[step - 1]:
        return

    is_later = steps.cycles[step] > 1
    for kept in range(0, _COMPONENTS, _FAST):
        losing = weights[kept] * values.loss_risk * (1.0 if is_later else FIRST_CYCLE_RISK)
        copy(mixture, kept, _SPARE)
        mixture.means[_SPARE, at.LASTING] += math.log(LOST_STRENGTH)
        merge(mixture, _SPARE, losing, kept + _LOST)
        weights[kept] -= losing
        for k in (kept, kept + _LOST):
            assign(mixture, k, at.LASTING, 1.0, at.LASTING, 1.0 if is_later else 0.0, at.WANING)
            assign(mixture, k, at.RESPONSE, 1.0, at.LASTING, 0.0, at.WANING)
            mixture.covariances[k, at.RESPONSE, at.RESPONSE] += values.cycle_sd**2


@helper
def _drift(mixture: Mixture, daily_drift: Floats, days: float) -> None:
    for k in range(_COMPONENTS):
        mixture.covariances[k, at.PRODUCTION, at.PRODUCTION] += daily_drift[k] * days


@helper
def _predict(eta: float, steps: Steps, step: int, mixture: Mixture, scratch: Scratch) -> None:
    weights, days = mixture.weights, steps.lengths[step]
    setting = steps.slots[step], steps.doses[step], steps.protection[step]
    for acting in range(0, _COMPONENTS, 2 * _ENDED):
        if weights[acting + _ENDED] > 0:
            propagate(mixture, acting + _ENDED, Move(0.0, days, *setting), scratch)
        if weights[acting] == 0:
            continue
        # Too little of a lost response is left for its end to matter.
        ending = 0.0 if acting & _LOST else -math.expm1(-eta * days)
        if ending > 1e-6:
            lasted = 1 / eta - days * (1 - ending) / ending
            copy(mixture, acting, _SPARE)
            propagate(mixture, _SPARE, Move(lasted, days - lasted, *setting), scratch)
            merge(mixture, _SPARE, weights[acting] * ending, acting + _ENDED)
        weights[acting] *= 1 - ending
        propagate(mixture, acting, Move(days, 0.0, *setting), scratch)


@helper
def _update(found: Filtered, step: int, mixture: Mixture, gains: Floats) -> None:
    values, weights = found.values, mixture.weights
    for marker in range(2):
        root = found.steps.roots[step, marker]
        if math.isnan(root):
            continue
        total = mean = square = 0.0
        for k in range(_COMPONENTS):
            weight = weights[k]
            if weight > 0:
                density, forecast, variance = observe(
                    mixture, k, marker == 0, root, values.error_sd, values.wild_share, gains
                )
                mean += weight * forecast
                square += weight * (forecast**2 + variance)
                weights[k] *= density
                total += weights[k]
        for k in range(_COMPONENTS):
            weights[k] /= total
        found.log_densities[step] += math.log(total)
        if marker == 0:
            found.means[step], found.variances[step] = mean, square - mean**2


def log_likelihoods(found: Filtered, enrolment: EnrolmentRule) -> Floats:
    """Return each patient's log-likelihood, given that the patient was enrolled by this rule."""
    values, steps, baselines = found.values, found.steps, found.baselines
    of_counts = np.add.reduceat(found.log_densities, steps.starts[:-1])
    if enrolment == "anyone":
        return of_counts
    levels = values.baseline(values.lambda_, values.rho * np.exp(values.rho_sd * _SCORES))
    if enrolment == "level":
        inside = _within(np.log(ENROLMENT_WINDOW), baselines[:, 0], baselines[:, 1])
        chance = _within(np.log(ENROLMENT_WINDOW), np.log(levels), values.lambda_sd**2)
    else:
        low, high = window = np.array(ENROLMENT_WINDOW) ** 0.25
        first, inside = steps.roots[steps.first_counted, 0], np.zeros(len(of_counts))
        inside[steps.patients[steps.first_counted]] = (low <= first) & (first <= high)
        spread = (values.lambda_sd / 4) ** 2
        roots = np.minimum(levels, 1e6) ** 0.25 * math.exp(spread / 2)
        chance = _within(window, roots, roots**2 * math.expm1(spread) + values.error_sd**2)
    return of_counts + np.log(WAIVED + (1 - WAIVED) * inside / max(float(chance @ _SHARES), 1e-6))


def _within(window: Floats, means: Floats, variances: Floats | float) -> Floats:
    low, high = _cdf((window[:, None] - means) / np.sqrt(np.maximum(variances, 1e-8)))
    return np.asarray(high - low)
