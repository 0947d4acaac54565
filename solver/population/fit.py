"""Fitting a population to its patients' records: a nonlinear mixed-effects model.

The model is that of `solver.inference.prior`. With θ the population's values and yᵢⱼ patient i's
j-th count, the fit maximises

    Σᵢ [ Σⱼ log p(yᵢⱼ | yᵢ₁ … yᵢⱼ₋₁, θ) + log enrolment(i, θ) ] + log prior(θ)

over the values that the records can identify, and holds the others. The filter integrates out all
that is a patient's own, so this is a smooth function of θ.

Identifiability is judged from the design alone: who was counted when, and after which injections.
Let F be its expected Fisher information at the starting values, in units of the priors' SDs. Values
are held one at a time, the least identified first, until each that is left has

    [F⁻¹]ⱼⱼ < 1

which says that the records alone determine it better than its prior does. A spread is held with its
median. A baseline shows λ only together with ρ, so λ and its spread are always estimated, lest the
baselines distort the rest, but keep their starting values unless ρ and its spread are fitted too.
Intervals allow for each held value being wrong by its prior's SD.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from solver.inference.fit import Z_95
from solver.model.basics import Floats
from solver.population.checks import replicate_roots
from solver.population.filter import EnrolmentRule, log_likelihoods, run_filter
from solver.population.newton import UNKNOWNS, Iterate, LogPosterior, Unknowns
from solver.population.records import PatientSeries, steps_of
from solver.population.values import PopulationValues

_ROUGH_TOLERANCE, _TOLERANCE = 3.0, 0.05
"""What is left to gain in the log-posterior. At 0.05, no value is a third of its SE away."""
_THINNING, _FEWEST_THINNED = 5, 16
_SIMULATED_PATIENTS, _SIMULATED_COUNTS = 128, 10_000
"""A small study is replicated until it has either number."""
_RIDGE = 0.01
_NUISANCE = {"lambda_": "rho", "lambda_sd": "rho_sd", "wild_share": "wild_share"}
"""Each key is always estimated, but is reported as fitted only if its value here is fitted."""
_CONFLICT_SCORE = 2.576
"""A value is contradicted when the records put it outside its prior's 99% interval."""

_NO_EFFECT = dict.fromkeys(("beta_1", "beta_2", "beta_3", "survival", "survival_sd"), 0.0)


class Estimate(NamedTuple):
    """A value and its 90% interval. A held one has its starting value and its prior's interval."""

    value: float
    p05: float
    p95: float
    learnt: float
    """The share of the prior's variance that the records removed."""
    is_held: bool = False
    conflict: Literal["higher", "lower"] | None = None
    """Where the records put it, if they contradict the starting value. A held one can have this."""


@dataclass(frozen=True)
class PopulationFit:
    values: PopulationValues
    estimates: dict[str, Estimate]
    """The estimate of each value that this model lets a fit move."""
    enrolment: EnrolmentRule
    """The rule of enrolment that accounts best for the patients' baselines."""
    converged: bool
    shows_no_effect: bool = False
    """Whether the records could have shown IL-7's effect, and fit as well without any."""

    @property
    def estimated(self) -> list[str]:
        """Return the names of the values that the search could move."""
        return [n for n, each in self.estimates.items() if n in _NUISANCE or not each.is_held]


def fit_population(
    present: PopulationValues,
    records: Sequence[PatientSeries],
    *,
    start: PopulationFit | None = None,
) -> PopulationFit:
    """Fit the values that the records can identify, and hold the others at `present`.

    Args:
        present: The centre of the prior. What is 0 in it stays 0, so it also chooses the model.
        records: One for each patient, each with a count.
        start: A fit to much the same records. The search begins at its values, which saves time,
            and keeps its rule of enrolment and its choice of held values.

    >>> from solver.model.history import Count
    >>> records = [PatientSeries([Count(1, cd4, ki67=6)]) for cd4 in range(120, 220, 2)]
    >>> fit = fit_population(PopulationValues.default(), records)
    >>> fit.values.lambda_ < 2.2, fit.values.beta_1, fit.estimates["beta_1"].is_held
    (True, 0.918, True)
    """
    if not records:
        raise ValueError("there must be a record to fit")
    everything = Unknowns(present, [name for name in UNKNOWNS if getattr(present, name) > 0])
    names = start.estimated if start else _identifiable(everything, records)
    free, steps = Unknowns(present, names), steps_of(records)
    posterior = LogPosterior(free, steps)
    if start:
        stencil = posterior.stencil(free.scores(start.values))
        mode = posterior.maximise(start.enrolment, stencil, _TOLERANCE)
    else:
        mode = _maximise_over_rules(posterior, _warm_start(free, records))

    at_mode = free.values(mode.stencil.scores)
    estimates = _estimates(LogPosterior(everything, steps), mode.enrolment, at_mode, names)
    values = present._replace(**{name: each.value for name, each in estimates.items()})
    with_effect, without = (
        log_likelihoods(run_filter(each, steps), mode.enrolment).sum()
        for each in (at_mode, at_mode._replace(**_NO_EFFECT))
    )
    converged = mode.predicted_gain < 10 * _TOLERANCE
    shows_no_effect = "beta_1" in names and bool(with_effect - without < Z_95**2 / 2)
    return PopulationFit(values, estimates, mode.enrolment, converged, shows_no_effect)


def _identifiable(unknowns: Unknowns, records: Sequence[PatientSeries]) -> list[str]:
    """Return the names of the values to estimate. F comes from seeded replicates of the design."""
    counts, names = sum(len(each.counts) for each in records), np.array(unknowns.names)
    copies = math.ceil(min(_SIMULATED_PATIENTS / len(records), _SIMULATED_COUNTS / counts))
    steps = steps_of(list(records) * copies)
    roots = replicate_roots(unknowns.start, "anyone", steps, np.random.default_rng(0))
    replicate = steps._replace(roots=np.where(np.isnan(steps.roots), math.nan, roots.clip(0, 10)))
    gradients = LogPosterior(unknowns, replicate).stencil(np.zeros(len(names))).count_gradients
    information = gradients @ gradients.T / copies + _RIDGE * np.eye(len(names))
    while True:
        variances = np.diag(np.linalg.inv(information)) * ~np.isin(names, list(_NUISANCE))
        if variances.max() < 1:
            return list(map(str, names))
        worst = names[variances.argmax()]
        kept = ~np.isin(names, [worst, f"{worst}_sd"])
        names, information = names[kept], information[np.ix_(kept, kept)]


def _warm_start(unknowns: Unknowns, records: Sequence[PatientSeries]) -> Floats:
    """Return scores to start from. A few patients can guide the first, longest steps."""
    few = records[::_THINNING]
    if len(few) < _FEWEST_THINNED:
        return np.zeros(len(unknowns.names))
    posterior = LogPosterior(unknowns, steps_of(few))
    stencil = posterior.stencil(_warm_start(unknowns, few))
    return posterior.maximise("anyone", stencil, _ROUGH_TOLERANCE).stencil.scores


def _maximise_over_rules(posterior: LogPosterior, scores: Floats) -> Iterate:
    """Return the highest mode under any rule of enrolment, skipping rules that cannot have it."""
    near = posterior.maximise("anyone", posterior.stencil(scores), _ROUGH_TOLERANCE).stencil
    candidates = [posterior.iterate(rule, near) for rule in get_args(EnrolmentRule)]
    modes: list[Iterate] = []
    for each in sorted(candidates, key=lambda each: -each.predicted_maximum):
        if all(each.predicted_maximum > mode.log_posterior for mode in modes):
            modes.append(posterior.maximise(each.enrolment, near, _TOLERANCE))
    return max(modes, key=lambda mode: mode.log_posterior)


def _estimates(
    posterior: LogPosterior, rule: EnrolmentRule, mode: PopulationValues, estimated: list[str]
) -> dict[str, Estimate]:
    """Return every unknown's estimate, from the gradient and information over all of them."""
    unknowns = posterior.unknowns
    scores, free = unknowns.scores(mode), np.isin(unknowns.names, estimated)
    at = posterior.iterate(rule, posterior.stencil(scores))
    cross = at.information[np.ix_(free, ~free)]
    covariance = np.linalg.inv(at.information[np.ix_(free, free)])
    sensitivity = covariance @ cross
    variances = np.ones(len(scores))
    variances[free] = np.diag(covariance) + (sensitivity**2).sum(axis=1)
    # A held value is judged by the Newton step that it would take if it alone were set free.
    favoured, gradient = scores.copy(), at.information @ at.step
    favoured[~free] = (gradient[~free] - gradient[free] @ sensitivity) / (
        np.diag(at.information)[~free] - (cross * sensitivity).sum(axis=0)
    )

    is_held = np.array([_NUISANCE.get(name, name) not in estimated for name in unknowns.names])
    # Baselines that were chosen from a window say little about a λ that is only a nuisance.
    in_conflict = (np.abs(favoured) > _CONFLICT_SCORE) & ~(is_held & free & (rule != "anyone"))
    centres, variances = np.where(is_held, 0, scores), np.where(is_held, 1, variances)
    low, high = (unknowns.values(centres + z * np.sqrt(variances)) for z in (-Z_95, Z_95))
    return {
        name: Estimate(
            getattr(unknowns.start if is_held[j] else mode, name),
            getattr(low, name),
            getattr(high, name),
            learnt=max(1 - float(variances[j]), 0.0),
            is_held=bool(is_held[j]),
            conflict=("higher" if favoured[j] > 0 else "lower") if in_conflict[j] else None,
        )
        for j, name in enumerate(unknowns.names)
    }
