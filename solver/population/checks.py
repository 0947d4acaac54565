"""Checks of a population against records: one-step forecasts, and a visual predictive check."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.model.basics import Floats, Ints
from solver.model.history import Count
from solver.population.enrolment import EnrolmentRule
from solver.population.filter import run_filter
from solver.population.records import PatientSeries, steps_of
from solver.population.replicates import replicate_roots, typical_cd4
from solver.population.values import PopulationValues

PERCENTILES = (10, 50, 90)
_MOST_BINS, _COUNTS_A_BIN = 14, 12


class Forecasts(NamedTuple):
    """Each CD4 count but a patient's first, beside its forecast. All are fourth roots."""

    patients: Ints
    """The index of the count's record."""
    days: Floats
    observed: Floats
    means: Floats
    sds: Floats
    """These include the count's error."""


def forecast_counts(values: PopulationValues, records: Sequence[PatientSeries]) -> Forecasts:
    """Forecast each CD4 count from that patient's earlier counts and injections.

    >>> record = PatientSeries([Count(1, 256), Count(30, 270)])
    >>> found = forecast_counts(PopulationValues.default(), [record])
    >>> found.means.round(1).tolist()
    [4.0]
    """
    steps = steps_of(records)
    found = run_filter(values, steps)
    later = np.setdiff1d(steps.counted, steps.first_counted)
    patients, days, roots = steps.patients[later], steps.days[later], steps.roots[later, 0]
    return Forecasts(patients, days, roots, found.means[later], np.sqrt(found.variances[later]))


class CheckedBin(NamedTuple):
    """The CD4 counts of a span of study days. Triples are their 10th, 50th and 90th percentiles."""

    day: float
    """The span's median day."""
    counts: int
    is_forecast: bool
    """Whether the replicates are drawn given each patient's earlier counts."""
    observed: list[float]
    p05: list[float]
    p95: list[float]
    """Where each of the three lies in 90% of the replicates."""

    @property
    def inside(self) -> int:
        """Return how many of the three observed percentiles lie in their band."""
        points = zip(self.p05, self.observed, self.p95, strict=True)
        return sum(low <= observed <= high for low, observed, high in points)


def predictive_check(
    values: PopulationValues,
    records: Sequence[PatientSeries],
    enrolment: EnrolmentRule = "anyone",
    replicates: int = 200,
) -> list[CheckedBin]:
    """Set the percentiles of the counts beside those of simulated replicates of the study.

    Until anyone starts a second cycle, replicates have new patients, and each count is scaled by
    what the median patient would have under the same injections (prediction correction). From then
    on it is the poor responders who are injected and counted, and new patients in their place would
    fail a true model, so each count is drawn from its forecast. Day 1 is the first injection.

    >>> records = [PatientSeries([Count(1, cd4)]) for cd4 in range(200, 301, 10)]
    >>> [checked] = predictive_check(PopulationValues.default(), records)
    >>> [round(cd4) for cd4 in checked.observed]
    [210, 250, 290]
    """
    steps, rng = steps_of(records), np.random.default_rng(0)
    counted = steps.counted
    days, typical = steps.days[counted], typical_cd4(values, steps)[counted]
    second_cycle = (steps.days - steps.lengths)[steps.cycles > 1].min(initial=np.inf)
    found = run_filter(values, steps)
    drawn = rng.normal(
        found.means[counted], np.sqrt(found.variances[counted]), (replicates, len(days))
    )
    new = [replicate_roots(values, enrolment, steps, rng)[counted, 0] for _ in range(replicates)]
    roots = np.vstack([steps.roots[counted, 0], np.where(days <= second_cycle, new, drawn)])
    studies = np.maximum(roots, 0) ** 4

    checked = []
    for inside in _bins(days, second_cycle):
        day = float(np.median(days[inside]))
        scale = np.median(typical[inside]) / typical[inside] if day <= second_cycle else 1
        observed, *others = np.percentile(studies[:, inside] * scale, PERCENTILES, axis=1).T
        low, high = np.percentile(others, [5, 95], axis=0).tolist()
        is_forecast = bool(day > second_cycle)
        checked.append(CheckedBin(day, len(inside), is_forecast, observed.tolist(), low, high))
    return checked


def compile_kernels() -> None:
    """Compile the kernels of the fit and its checks, or load them from the cache."""
    predictive_check(PopulationValues.default(), [PatientSeries([Count(1, 250)])], replicates=1)


def _bins(days: Floats, second_cycle: float) -> list[Ints]:
    """Return the counts' indices in spans of about equal size, which never split a day."""
    size = min(max(len(days) // _COUNTS_A_BIN, 1), _MOST_BINS)
    edges = np.quantile(days, np.arange(1, size) / size, method="lower")
    # No span reaches across the first injection, or across the first start of a second cycle.
    numbers = np.searchsorted(np.sort([1, second_cycle, *edges]), days)
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
