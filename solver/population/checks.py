"""Checks of a population against records: one-step forecasts, and replicates of the study.

A replicate has new patients, with the real ones' doses and visits. They come from the planner's
sampler and follow the exact flow, with none of the filter's Gaussian approximations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver._jit import kernel
from solver.inference.kalman import Particles
from solver.inference.particles import draw_cohort
from solver.model.basics import YEAR, Floats, Ints
from solver.model.belief import draw_durations
from solver.model.flow import advance, protected_flow, treated_flow
from solver.model.history import Count
from solver.model.parameters import LAMBDA, RHO
from solver.population.filter import ENROLMENT_WINDOW, EnrolmentRule, run_filter
from solver.population.records import PatientSeries, Steps, steps_of
from solver.population.values import PopulationValues

PERCENTILES = (10, 50, 90)
_MOST_BINS, _COUNTS_A_BIN = 14, 12
_SCREENED_FOR_EACH, _FEWEST_SCREENED = 5, 200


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


def typical_cd4(values: PopulationValues, steps: Steps) -> Floats:
    """Return [step]: CD4 of the median patient, if every effect lasts its week."""
    rates = np.tile(values.rates, (len(steps.days), 1))
    return _cells(steps, rates, np.ones(len(rates)), steps.lengths * (steps.doses > 0))[:, 0]


def replicate_roots(
    values: PopulationValues, enrolment: EnrolmentRule, steps: Steps, rng: np.random.Generator
) -> Floats:
    """Simulate [step, CD4 or Ki67⁺]: the fourth root of a count at the end of each step."""
    whose = steps.patients
    errors = values.error_sd * rng.standard_normal((len(whose), 2))
    cohort, errors[steps.starts[:-1], 0] = _enrol(values, enrolment, steps, rng)

    moves = cohort.drift[whose] * np.sqrt(steps.lengths / YEAR) * rng.standard_normal(len(whose))
    walks = np.cumsum(moves) - moves / 2
    rates = cohort.rates[whose]
    rates[:, LAMBDA] *= np.exp(walks - walks[steps.starts[whose]])

    injections = np.cumsum(steps.since == 0)
    durations = draw_durations(rng, values.eta, (injections[-1] + 1, 1))[injections, 0]
    dosed_days = np.clip(durations - steps.since, 0, steps.lengths) * (steps.doses > 0)
    strengths = cohort.strengths[whose, steps.cycles - 1]
    return _cells(steps, rates, strengths, dosed_days) ** 0.25 + errors


def _enrol(
    values: PopulationValues, enrolment: EnrolmentRule, steps: Steps, rng: np.random.Generator
) -> tuple[Particles, Floats]:
    """Draw patients who meet the rule, and their first counts' errors. Too few are used again."""
    size = len(steps.starts) - 1
    screened = max(size * _SCREENED_FOR_EACH, _FEWEST_SCREENED)
    cohort = draw_cohort(values.prior, screened, max(steps.cycles.max(), 1), rng)
    errors = rng.normal(0, values.error_sd, screened)
    roots = values.baseline(cohort.rates[:, LAMBDA], cohort.rates[:, RHO]) ** 0.25
    roots += errors * (enrolment == "count")
    low, high = (0, np.inf) if enrolment == "anyone" else np.array(ENROLMENT_WINDOW) ** 0.25
    taken = np.resize(np.flatnonzero(cohort.weights * (low < roots) * (roots < high)), size)
    return Particles(*(column[taken] for column in cohort)), errors[taken]


@kernel
def _cells(steps: Steps, rates: Floats, strengths: Floats, dosed_days: Floats) -> Floats:
    """Return [step, CD4 or Ki67⁺]: the cells at the end of each step, under its own rates."""
    found = np.empty((len(rates), 2))
    for patient in range(len(steps.starts) - 1):
        first = protected_flow(rates[steps.starts[patient]], 0.0)
        cells = first.resting, first.proliferating
        for step in range(steps.starts[patient], steps.starts[patient + 1]):
            if dosed_days[step] > 0:
                slot, dose = steps.slots[step], steps.doses[step]
                flow = treated_flow(rates[step], slot, dose, strengths[step])
                cells = advance(flow, cells[0], cells[1], dosed_days[step])
            flow = protected_flow(rates[step], steps.protection[step])
            cells = advance(flow, cells[0], cells[1], steps.lengths[step] - dosed_days[step])
            found[step, 0], found[step, 1] = cells[0] + cells[1], cells[1]
    return found
