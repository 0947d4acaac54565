"""Means, paired differences and ratios, and the size of a trial that would show one."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Self

import numpy as np

from app.planning.result import Output
from solver.model import Floats

CONFIDENCE, POWER = 0.95, 0.8

_Z_LEVEL = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
_Z_POWER = NormalDist().inv_cdf(POWER)


class Mean(Output):
    """A mean over patients, with its 95% confidence interval."""

    value: float
    low: float
    high: float
    sd: float
    """The standard deviation between patients."""

    @classmethod
    def of(cls, values: Floats, floor: float = -math.inf, ceiling: float = math.inf) -> Self:
        mean, sd = float(values.mean()), float(values.std(ddof=1))
        margin = student_quantile(len(values) - 1) * sd / math.sqrt(len(values))
        low, high = max(mean - margin, floor), min(mean + margin, ceiling)
        figures = {"value": mean, "low": low, "high": high, "sd": sd}
        return cls(**{name: round(figure, 3) for name, figure in figures.items()})

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


class Ratio(Output):
    """The ratio of two sums over the same patients. Null when there is nothing to divide by."""

    value: float | None
    standard_error: float | None

    @classmethod
    def of(cls, above: Sequence[float] | Floats, below: Sequence[float] | Floats) -> Self:
        top, bottom = np.array(above, float), np.array(below, float)
        if not bottom.any():
            return cls(value=None, standard_error=None)
        ratio = top.sum() / bottom.sum()
        error = np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()
        return cls(value=round(ratio, 4), standard_error=round(error, 4))

    def __str__(self) -> str:
        return "none" if self.value is None else f"{self.value:.3f} ± {self.standard_error:.3f}"

    @property
    def as_percent(self) -> str:
        return "none" if self.value is None else f"{self.value:.1%} ± {self.standard_error:.1%}"


class PatientsNeeded(Output):
    """The patients in each arm of a two-arm trial, for 80% power in a two-sided t-test at 5%."""

    value: int | None
    """Null where the difference may be 0, so that no size is sure to show it."""
    low: int | None
    """If the difference is at the far end of its interval. Null where none was seen."""
    high: int | None
    """If it is at the near end."""


class Difference(Mean):
    """The mean of each patient's own difference between two arms."""

    patients_per_arm: PatientsNeeded

    @classmethod
    def between(cls, first: Floats, second: Floats) -> Self:
        paired = Mean.of(first - second)
        # A real patient is in one arm only, so a real trial meets the whole spread between them.
        variance = float(first.var(ddof=1) + second.var(ddof=1))
        near, far = sorted((abs(paired.low), abs(paired.high)))
        needed = PatientsNeeded(
            value=patients_per_arm(paired.value, variance) if paired.excludes_zero else None,
            low=patients_per_arm(far, variance) if far else None,
            high=patients_per_arm(near, variance) if paired.excludes_zero else None,
        )
        return cls(**dict(paired), patients_per_arm=needed)


def patients_per_arm(difference: float, variance: float) -> int:
    """Return a trial's size, given the sum of both arms' variances, which is itself estimated."""
    normal = (_Z_LEVEL + _Z_POWER) ** 2 * variance / difference**2
    return max(math.ceil(normal + _Z_LEVEL**2 / 4), 2)


def student_quantile(freedom: int) -> float:
    """Return the value of Student's t within which 95% of its distribution lies."""
    # With t = √freedom tan θ, θ has the density cos^(freedom−1).
    angles = np.linspace(0, math.pi / 2, 4_001)
    density = np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)
    angle = np.interp(CONFIDENCE, density.cumsum() / density.sum(), angles[1:])
    return math.sqrt(freedom) * math.tan(angle)
