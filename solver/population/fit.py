"""Fitting a population to its patients' records: a nonlinear mixed-effects model.

Patient i has production λᵢ(t), division ρᵢ, a survival effect sᵢ, and in cycle k a factor rᵢₖ on
every slot's β. The flow is that of `solver.model.problem`, with μ_R × exp(−sᵢ g(t)), where g is 1
for a year from the last injection and fades over the next.

    log λᵢ(0) ~ N(log λ, lambda_sd²), and then a random walk whose SD over a year is
                log-normal(drift, drift_log_sd)
    log ρᵢ    ~ N(log ρ, rho_sd²)
    sᵢ        ~ N(survival, survival_sd²), cut to its range
    log rᵢₖ   = N(0, response_sd²)ᵢ + N(0, cycle_sd²)ᵢₖ + (k − 1) log(1 − wᵢ) + log 0.1 once lost
    wᵢ        ~ U(0, most_waning) in waning_share of patients, or else 0
    count^¼   ~ N(cells^¼, error_sd²), but for wild_share of the counts

A response is lost at each later cycle with probability loss_risk, and an effect ends early at
rate η. The paper's model has only the first two lines, without the walk, and the last.

With θ the fitted values and yᵢⱼ patient i's j-th count, the fit maximises

    Σᵢ [ Σⱼ log p(yᵢⱼ | yᵢ₁ … yᵢⱼ₋₁, θ) + log enrolment(i, θ) ] + log prior(θ)

The filter integrates out all that is a patient's own, so this is smooth and has no random numbers.
Steps are Newton's, with the information taken from the spread of the patients' gradients (Berndt,
Hall, Hall and Hausman), and so follow the ridge between λ and ρ. Intervals come from the same
information. π₀, μ_R, μ_P, η and drift_log_sd are held: counts cannot tell them from the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from solver.model.basics import Floats
from solver.population.enrolment import Enrolment
from solver.population.records import Record, steps_of
from solver.population.surface import Slope, Surface
from solver.population.unknowns import Unknowns
from solver.population.values import PopulationValues

_Z_95 = 1.6449
_NEAR, _TOLERANCE = 3.0, 0.05
"""What is left to gain in the log-posterior. At 0.05, a value is a tenth of its SE from the top."""
_THINNING, _FEWEST_THINNED = 5, 16


class Estimate(NamedTuple):
    """A fitted value and its 90% interval."""

    value: float
    p05: float
    p95: float
    learnt: float
    """The share of the prior's variance that the records removed: 0 if they say nothing."""


@dataclass(frozen=True)
class PopulationFit:
    """The result of `fit_population`."""

    values: PopulationValues
    estimates: dict[str, Estimate]
    """By the name of each field of `values` that was fitted."""
    enrolment: Enrolment
    """The rule of enrolment that accounts best for the patients' baselines."""
    converged: bool


def fit_population(
    present: PopulationValues, records: Sequence[Record], *, start: PopulationFit | None = None
) -> PopulationFit:
    """Fit a population to records, shrinking to `present` where they say little.

    Args:
        present: The centre of the prior. What is 0 in it stays 0, so it also chooses the model.
        records: One for each patient, each with a count.
        start: A fit to much the same records. The search begins at its values, which saves time,
            and keeps its rule of enrolment.

    >>> from solver.model.history import Count
    >>> records = [Record([Count(1, cd4), Count(30, cd4 + 10)]) for cd4 in (150, 180, 210)]
    >>> fit = fit_population(PopulationValues(), records)
    >>> fit.values.lambda_ < 2.2, round(fit.values.beta_1, 3), fit.estimates["beta_1"].learnt
    (True, 0.918, 0.0)
    """
    if not records:
        raise ValueError("there must be a record to fit")
    unknowns = Unknowns(present)
    surface = Surface(unknowns, steps_of(records))
    if start:
        survey = surface.survey(unknowns.scores(start.values))
        top = surface.climb(start.enrolment, survey, _TOLERANCE)
    else:
        top = _summit(surface, _approach(unknowns, records))

    scores, variances = top.survey.scores, np.diag(np.linalg.inv(top.information))
    reach = _Z_95 * np.sqrt(variances)
    values, low, high = map(unknowns.values, (scores, scores - reach, scores + reach))
    estimates = {
        name: Estimate(getattr(values, name), getattr(low, name), getattr(high, name), learnt)
        for name, learnt in zip(unknowns.names, (1 - variances).tolist(), strict=True)
    }
    return PopulationFit(values, estimates, top.enrolment, top.gain < 10 * _TOLERANCE)


def _approach(unknowns: Unknowns, records: Sequence[Record]) -> Floats:
    """Scores to start from. The first steps are the longest, and a few patients can guide them."""
    few = records[::_THINNING]
    if len(few) < _FEWEST_THINNED:
        return np.zeros(len(unknowns.names))
    surface = Surface(unknowns, steps_of(few))
    return surface.climb("anyone", surface.survey(_approach(unknowns, few)), _NEAR).survey.scores


def _summit(surface: Surface, scores: Floats) -> Slope:
    """The highest point under any rule of enrolment. Only a promising rule is climbed."""
    near = surface.climb("anyone", surface.survey(scores), _NEAR).survey
    slopes = [surface.slope(rule, near) for rule in get_args(Enrolment)]
    tops: list[Slope] = []
    for slope in sorted(slopes, key=lambda slope: -slope.promise):
        if all(slope.promise > top.height for top in tops):
            tops.append(surface.climb(slope.enrolment, near, _TOLERANCE))
    return max(tops, key=lambda top: top.height)
