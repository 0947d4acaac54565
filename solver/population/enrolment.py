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
from solver.population.records import Steps
from solver.population.values import PopulationValues

EnrolmentRule = Literal["anyone", "level", "count"]
"""What had to lie in the window: nothing, the true baseline, or the first recorded count."""
ENROLMENT_WINDOW = (100.0, 400.0)
WAIVED = 0.005
"""ε: the share enrolled whatever their baseline, so that one exception does not refute a rule."""

_SCORES = np.linspace(-4.5, 4.5, 37)
_SHARES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_cdf = np.vectorize(NormalDist().cdf, otypes=[float])


def log_enrolment(
    enrolment: EnrolmentRule, values: PopulationValues, steps: Steps, baselines: Floats
) -> Floats:
    """Return [patient]: what enrolment adds to the log-likelihood. `baselines` are the filter's."""
    if enrolment == "anyone":
        return np.zeros(len(baselines))
    levels = values.baseline(values.lambda_, values.rho * np.exp(values.rho_sd * _SCORES))
    if enrolment == "level":
        inside = _within(np.log(ENROLMENT_WINDOW), baselines[:, 0], baselines[:, 1])
        chance = _within(np.log(ENROLMENT_WINDOW), np.log(levels), values.lambda_sd**2)
    else:
        low, high = window = np.array(ENROLMENT_WINDOW) ** 0.25
        first = _first_roots(steps)
        inside = ((low <= first) & (first <= high)).astype(float)
        spread = (values.lambda_sd / 4) ** 2
        roots = np.minimum(levels, 1e6) ** 0.25 * math.exp(spread / 2)
        chance = _within(window, roots, roots**2 * math.expm1(spread) + values.error_sd**2)
    return np.log(WAIVED + (1 - WAIVED) * inside / max(float(chance @ _SHARES), 1e-6))


def _first_roots(steps: Steps) -> Floats:
    """Return [patient]: the fourth root of the first CD4 count, or NaN if there is none."""
    counted = np.flatnonzero(~np.isnan(steps.roots[:, 0]))
    patients, firsts = np.unique(steps.patients[counted], return_index=True)
    roots = np.full(len(steps.starts) - 1, math.nan)
    roots[patients] = steps.roots[counted[firsts], 0]
    return roots


def _within(window: Floats, means: Floats, variances: Floats | float) -> Floats:
    low, high = _cdf((window[:, None] - means) / np.sqrt(np.maximum(variances, 1e-8)))
    return np.asarray(high - low)
