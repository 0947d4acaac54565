"""A Gaussian mixture over one patient's state, and the operations of its filter.

Component k has weight w, mean m and covariance C. A count's fourth root y has the forecast ŷ, with
variance S and covariance c with the state. If p is the probability that the count is not wild,

    m′ = m + p c (y − ŷ) / S,    C′ = C − p c cᵀ (S − (1 − p)(y − ŷ)²) / S²
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.inference.prior import WILD_ROOT_DENSITY
from solver.model.basics import Floats

# The coordinates: all logarithms, but for the survival effect. The flow reads those before
# LASTING. RESPONSE is this cycle's factor on β, and LASTING the share that the next one inherits.
DIVISION, SURVIVAL, RESPONSE, PRODUCTION, RESTING, PROLIFERATING = range(6)
LASTING, WANING, BASELINE, SIZE = range(6, 10)


class Mixture(NamedTuple):
    weights: Floats
    """[component]; a component of weight 0 is unused."""
    means: Floats
    """[component, coordinate]"""
    covariances: Floats
    """[component, coordinate, coordinate]"""


@helper
def copy(mixture: Mixture, source: int, target: int) -> None:
    _, means, covariances = mixture
    for i in range(SIZE):
        means[target, i] = means[source, i]
        for j in range(SIZE):
            covariances[target, i, j] = covariances[source, i, j]


@helper
def merge(mixture: Mixture, source: int, weight: float, target: int) -> None:
    """Add some weight of one component to another, matching the first two moments of their sum."""
    if weight == 0:
        return
    weights, means, covariances = mixture
    weights[target] += weight
    share = weight / weights[target]
    if share == 1:
        copy(mixture, source, target)
        return
    for i in range(SIZE):
        apart = (1 - share) * (means[source, i] - means[target, i])
        for j in range(SIZE):
            between = apart * (means[source, j] - means[target, j])
            change = covariances[source, i, j] - covariances[target, i, j] + between
            covariances[target, i, j] += share * change
    for i in range(SIZE):
        means[target, i] += share * (means[source, i] - means[target, i])


@helper
def assign(mixture: Mixture, k: int, to: int, a: float, one: int, b: float, two: int) -> None:
    """Make coordinate `to` a × coordinate `one` + b × coordinate `two`."""
    _, means, covariances = mixture
    means[k, to] = a * means[k, one] + b * means[k, two]
    for j in range(SIZE):
        covariances[k, to, j] = a * covariances[k, one, j] + b * covariances[k, two, j]
    for i in range(SIZE):
        covariances[k, i, to] = a * covariances[k, i, one] + b * covariances[k, i, two]


@helper
def log_cd4(mixture: Mixture, k: int) -> tuple[float, float]:
    """Return the mean of log CD4, to second order, and the resting cells' share of CD4."""
    _, means, covariances = mixture
    share = 1 / (1 + math.exp(means[k, PROLIFERATING] - means[k, RESTING]))
    ratio_variance = (
        covariances[k, RESTING, RESTING]
        + covariances[k, PROLIFERATING, PROLIFERATING]
        - 2 * covariances[k, RESTING, PROLIFERATING]
    )
    mean = means[k, RESTING] - math.log(share) + share * (1 - share) * ratio_variance / 2
    return mean, share


@helper
def observe(
    mixture: Mixture,
    k: int,
    is_cd4: bool,
    root: float,
    error_sd: float,
    wild_share: float,
    gains: Floats,
) -> tuple[float, float, float]:
    """Update a component on a count's fourth root.

    Return the root's density, and the mean and variance forecast for it. `gains` is scratch.
    """
    _, means, covariances = mixture
    mean, share = log_cd4(mixture, k) if is_cd4 else (means[k, PROLIFERATING], 0.0)
    for i in range(SIZE):
        gains[i] = (
            share * covariances[k, RESTING, i] + (1 - share) * covariances[k, PROLIFERATING, i]
        )
    spread = (share * gains[RESTING] + (1 - share) * gains[PROLIFERATING]) / 16
    forecast = math.exp(mean / 4 + spread / 2)
    variance = forecast**2 * math.expm1(spread) + error_sd**2

    error = root - forecast
    sound = math.exp(-0.5 * error**2 / variance) / math.sqrt(2 * math.pi * variance)
    density = (1 - wild_share) * sound + wild_share * WILD_ROOT_DENSITY
    trust = (1 - wild_share) * sound / density
    slope = forecast / 4 / variance
    narrowing = slope**2 * trust * (variance - (1 - trust) * error**2)
    for i in range(SIZE):
        means[k, i] += trust * slope * gains[i] * error
        for j in range(SIZE):
            covariances[k, i, j] -= narrowing * gains[i] * gains[j]
    return density, forecast, variance
