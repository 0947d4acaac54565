"""Scoring forecasts of counts. Errors are taken on the fourth root, where they are about normal."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import NamedTuple, Self

from app.planning.result import Output
from solver.inference import Z_95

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

    @property
    def is_covered(self) -> bool:
        return self.low <= self.observed <= self.high

    @property
    def interval_score(self) -> float:
        """Return the interval's width plus 20 times the distance by which it missed."""
        return (
            self.high - self.low + 20 * max(self.low - self.observed, self.observed - self.high, 0)
        )


class Share(Output):
    """A mean over counts, with a 90% interval that allows for a patient's many counts."""

    value: float
    p05: float
    p95: float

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
    errors = (_clipped(each.observed / each.median - 1) for each in forecasts)
    # A few counts can agree by chance, so each is taken to be as unsure as it was said to be.
    least_error = fmean((each.high - each.low) / each.median for each in forecasts) / (2 * Z_95)
    covered = _mean(forecasts, (each.is_covered for each in forecasts), math.sqrt(0.9 * 0.1))
    return Score(
        counts=len(forecasts),
        patients=len({each.patient for each in forecasts}),
        coverage=_share(min(max(end, 0), 1) for end in covered),
        bias=_share((1 + end) ** 4 - 1 for end in _mean(forecasts, errors, least_error)),
        typical_error=round(median(abs(each.observed**4 - each.median**4) for each in forecasts)),
        interval_score=round(fmean(each.interval_score for each in forecasts), 3),
    )


def gain(old: Sequence[CountForecast], new: Sequence[CountForecast]) -> Share:
    """Return the share by which new forecasts of the same counts lower the interval score."""
    scale = fmean(each.interval_score for each in old)
    falls = (a.interval_score - b.interval_score for a, b in zip(old, new, strict=True))
    return _share(end / scale for end in _mean(old, falls))


def _clipped(error: float) -> float:
    return min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)


def _mean(
    forecasts: Sequence[CountForecast], of: Iterable[float], least_sd: float = 0.0
) -> tuple[float, float, float]:
    """Return the mean and its 90% interval, from the larger of its plain and clustered errors."""
    values = list(of)
    mean, by_patient = fmean(values), defaultdict[int, float](float)
    for forecast, value in zip(forecasts, values, strict=True):
        by_patient[forecast.patient] += value - mean
    patients = len(by_patient)
    squares = max(
        sum(total**2 for total in by_patient.values()) * patients / max(patients - 1, 1),
        sum((value - mean) ** 2 for value in values),
        len(values) * least_sd**2,
    )
    # Student's t, to within 4% from four patients up.
    reach = (Z_95 + 1.9 / max(patients - 1, 1)) * math.sqrt(squares) / len(values)
    return mean, mean - reach, mean + reach


def _share(figures: Iterable[float]) -> Share:
    value, low, high = (round(figure, 4) for figure in figures)
    return Share(value=value, p05=low, p95=high)
