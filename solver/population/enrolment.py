"""The correction for selection at enrolment.

A trial takes patients with a baseline CD4 of 100 to 400. Ignoring that would pull λ and ρ towards
the window and narrow their spreads, so each patient's likelihood is multiplied by

    enrolment(i, θ) = ε + (1 − ε) P(baseline in the window | record i, θ) / P(in the window | θ)
"""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from solver.model.basics import Floats
from solver.population.filter import Filtered

EnrolmentRule = Literal["anyone", "level", "count"]
"""What had to lie in the window: nothing, the true baseline, or the first recorded count."""
ENROLMENT_WINDOW = (100.0, 400.0)
WAIVED = 0.005
"""ε: the share enrolled whatever their baseline, so that one exception does not refute a rule."""

_SCORES = np.linspace(-4.5, 4.5, 37)
_SHARES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_cdf = np.vectorize(NormalDist().cdf, otypes=[float])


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
