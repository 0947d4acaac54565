"""Scoring forecasts of counts. Errors are taken on the fourth root, where they are about normal."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from app.planning.result import Output
from solver.inference import Z_95
from solver.model import Floats

_LARGEST_ERROR = 0.2
"""Relative errors of the root are clipped to this, so that one wild count makes no bias."""


class CountForecast(NamedTuple):
    """A count beside its forecast and that forecast's 90% interval, all as fourth roots."""

    patient: int
    observed: float
    median: float
    low: float
    high: float

    @classmethod
    def normal(cls, patient: int, observed: float, mean: float, sd: float) -> Self:
        return cls(patient, observed, mean, max(mean - Z_95 * sd, 0), mean + Z_95 * sd)


class Share(Output):
    """A mean over counts, with a 90% interval that allows for a patient's many counts."""

    value: float
    p05: float
    p95: float

    @classmethod
    def of(cls, figures: Floats) -> Self:
        value, low, high = (round(figure, 4) for figure in figures.tolist())
        return cls(value=value, p05=low, p95=high)

    def excludes(self, value: float, widening: float = 1.5) -> bool:
        """Return whether a value lies outside the widened interval. The default is about 99%."""
        reach = self.p95 - self.value if value > self.value else self.value - self.p05
        return abs(value - self.value) > widening * reach


class Score(Output):
    counts: int
    patients: int
    coverage: Share
    """The share of the counts that fell in their 90% interval."""
    bias: Share
    """How far the counts lay above their forecasts: −0.1 is 10% below."""
    typical_error: float
    """The median distance of a count from its forecast, in cells/µL."""
    interval_score: float
    """Width plus a penalty for misses, on the fourth root. Lower is better."""


def score(forecasts: Sequence[CountForecast]) -> Score | None:
    if not forecasts:
        return None
    patients, observed, median, low, high = np.array(forecasts).T
    errors = np.clip(observed / median - 1, -_LARGEST_ERROR, _LARGEST_ERROR)
    # A few counts can agree by chance, so each is taken to be as unsure as it was said to be.
    least_error = np.mean((high - low) / median) / (2 * Z_95)
    covered = _mean(patients, (low <= observed) & (observed <= high), math.sqrt(0.9 * 0.1))
    return Score(
        counts=len(forecasts),
        patients=len(set(patients)),
        coverage=Share.of(covered.clip(0, 1)),
        bias=Share.of((1 + _mean(patients, errors, least_error)) ** 4 - 1),
        typical_error=round(np.median(abs(observed**4 - median**4))),
        interval_score=round(_interval_scores(forecasts).mean(), 3),
    )


def gain(old: Sequence[CountForecast], new: Sequence[CountForecast]) -> Share:
    """Return the share by which new forecasts of the same counts lower the interval score."""
    patients, before = np.array([each.patient for each in old]), _interval_scores(old)
    return Share.of(_mean(patients, before - _interval_scores(new)) / before.mean())


def _interval_scores(forecasts: Sequence[CountForecast]) -> Floats:
    """Return each interval's width plus 20 times the distance by which it missed."""
    _, observed, _, low, high = np.array(forecasts).T
    return np.asarray(high - low + 20 * abs(observed - observed.clip(low, high)))


def _mean(patients: Floats, values: Floats, least_sd: float = 0.0) -> Floats:
    """Return the mean and its 90% interval, from the larger of its plain and clustered errors."""
    residuals = values - values.mean()
    totals = np.bincount(np.unique(patients, return_inverse=True)[1], residuals)
    freedom = max(len(totals) - 1, 1)
    clustered = totals @ totals * len(totals) / freedom
    squares = max(clustered, residuals @ residuals, len(values) * least_sd**2)
    # Student's t, to within 4% from four patients up.
    reach = (Z_95 + 1.9 / freedom) * math.sqrt(squares) / len(values)
    return np.asarray(values.mean() + np.array([0, -reach, reach]))
