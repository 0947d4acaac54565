"""The posterior of a patient whose response and production change."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from solver.inference.filtering import FilterState, resample_islands, rows_for, run_filter
from solver.inference.fit import GoodnessOfFit
from solver.inference.kalman import UU, UV, VV, Particles, smooth, track
from solver.inference.particles import initial_moments, with_more_cycles
from solver.inference.posterior import Posterior, central_points
from solver.inference.prior import Prior
from solver.inference.sampler import ISLAND_SIZE
from solver.model.basics import WEEK, Floats, Ints
from solver.model.belief import Belief, Draws
from solver.model.history import Count, Injection
from solver.model.legs import DRIFT_STEP
from solver.model.parameters import LAMBDA, SURVIVAL, Parameters, highest_effect
from solver.simulation.forecasts import moved_on

_FUTURE_CYCLES = 8
_FUTURE_STEPS = 17
_BENDING_DAYS = WEEK + 2
_WEAK_RESPONSE = 1 / 3
"""Below this strength, an injection does little more than none."""
_STRENGTH_STEP = 0.02
"""The median patient's strengths are rounded to this, so that like cycles share their tables."""


@dataclass(frozen=True, eq=False)
class TrackedPosterior(Posterior):
    """A posterior from the filter, with the rates of the record's last day and a future each."""

    filtered: FilterState
    particles: Particles
    """The draws, before CD4 and λ are drawn for each."""
    draws: Draws
    """The draws on the record's last day."""

    @cached_property
    def parameters(self) -> Parameters:
        """Return the median of each rate, and of the strengths up to two cycles ahead.

        The last stands for all later cycles, so it is taken from one cycle further on.
        """
        medians, begun = super().parameters, self.particles.strengths.shape[1]
        cycles = [*range(begun + 1), begun + 2]
        middle = np.median(self.draws.strengths[:, cycles], axis=0)
        highest = 0.999 * highest_effect(medians.pi) / max(medians.beta)
        steps = np.maximum(np.rint(middle / _STRENGTH_STEP), 1)
        strengths = np.minimum((steps * _STRENGTH_STEP).round(2), highest).tolist()
        while len(strengths) > 1 and strengths[-1] == strengths[-2]:
            strengths.pop()
        return replace(medians, strengths=tuple(strengths))

    @property
    def estimated(self) -> list[str]:
        variation = self.prior.variation
        varies = {
            "survival": variation.survival_sd,
            "response": variation.response_sd or variation.waning_share or variation.loss_risk,
            "drift": variation.drift and variation.drift_log_sd,
        }
        return [*self.prior.random, *(name for name, spread in varies.items() if spread)]

    def interval(self, name: str) -> tuple[float, float, float]:
        """Return a rate's quantiles, or those of `drift` or of the next cycle's `response`."""
        if name == "survival":
            return central_points(self.rates[:, SURVIVAL])
        if name == "drift":
            return central_points(self.particles.drift)
        if name == "response":
            return central_points(self.draws.strengths[:, self.particles.strengths.shape[1]])
        return super().interval(name)

    @property
    def risk_of_lost_response(self) -> float:
        particles = self.filtered.particles
        return float(np.average(particles.lasting < _WEAK_RESPONSE, weights=particles.weights))

    @property
    def fit(self) -> GoodnessOfFit:
        """Return each CD4 count beside its prediction from the earlier ones."""
        return GoodnessOfFit(self.filtered.checks)

    def states(self, days: Iterable[int], most_draws: int | None = None) -> Floats:
        """Return [draw, day, R or P] before any dose, on ascending days, given all the counts."""
        step = 1 if most_draws is None else math.ceil(len(self.rates) / most_draws)
        particles = Particles(*(column[::step].copy() for column in self.particles))
        particles.rates[:, LAMBDA] = self.prior.medians.lambda_
        start = initial_moments(self.prior, particles.rates, particles.pace)
        particles = particles._replace(states=start[0], covariances=start[1])

        wanted = np.array(list(days))
        knots = _knots(wanted, self.given)
        stops = sorted([*self.counts, *(Count(day, None) for day in knots)], key=lambda c: c.day)
        first = min(event.day for event in (*self.filtered.events, stops[0]))
        reports = track(particles, float(first), rows_for(self.prior, stops, self.given))
        size = len(particles.rates)
        scores = np.array([NormalDist().inv_cdf((rank + 0.5) / size) for rank in range(size)])
        states = smooth(reports, np.random.default_rng(self.filtered.seed).permutation(scores))

        rows = np.searchsorted([stop.day for stop in stops], knots)
        shares, places = np.modf(np.interp(wanted, knots, np.arange(len(knots))))
        before, after = (rows.take(places.astype(int) + on, mode="clip") for on in (0, 1))
        shares = np.tile(shares[:, None], 2)
        return np.asarray(states.take(before, 1) * (1 - shares) + states.take(after, 1) * shares)

    def belief(self, day: int) -> Belief:
        """Return the belief on a day that is not before the record's last.

        Each draw keeps its future from one day to the next, so advice does not waver in between.
        """
        if day < self.draws.day:
            raise ValueError("day must not be before the last count or injection")
        return moved_on(Belief(self.parameters, self.draws, self.prior.error_sd), day)


def track_record(
    prior: Prior, counts: Sequence[Count], given: Sequence[Injection], seed: int
) -> TrackedPosterior:
    """Filter the record, then give each draw its later cycles and its drift."""
    filtered = run_filter(prior, counts, given, seed)
    rng = np.random.default_rng([seed, len(filtered.events), 1])
    particles = resample_islands(filtered.particles, ISLAND_SIZE, rng)
    day = filtered.events[-1].day if filtered.events else 1
    track(particles, float(filtered.day), rows_for(prior, [Count(day, None)], given))
    rates, states = _with_levels_drawn(particles, rng)

    future = with_more_cycles(particles, prior.variation, _FUTURE_CYCLES, rng)
    draws = Draws(
        *(int(day), rates, states, 1, 0.0, np.zeros(len(rates))),
        strengths=future.strengths,
        production=_future_production(particles.pace, rng),
        origin=int(day),
    ).after(given, particles.durations, counts)
    return TrackedPosterior(
        prior, counts, given, rates, particles.durations, filtered, particles, draws
    )


def _knots(days: Ints, given: Sequence[Injection]) -> list[int]:
    """Return the days between which a course is nearly straight: it bends only after a dose."""
    since = days[:, None] - np.array([injection.day for injection in given])
    is_knot = ((since >= 0) & (since <= _BENDING_DAYS)).any(axis=1)
    is_knot[1:] |= np.diff(days // WEEK) > 0
    is_knot[:-1] |= is_knot[1:] & (np.diff(days) > 1)
    is_knot[[0, -1]] = True
    return list(np.unique(days[is_knot]).tolist())


def _with_levels_drawn(particles: Particles, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the rates and states, with each particle's CD4 and λ drawn from its own Gaussian."""
    uu, uv, vv = (particles.covariances[:, column] for column in (UU, UV, VV))
    shared, own = rng.standard_normal((2, len(uu)))
    level_sd = np.sqrt(np.maximum(uu, 1e-12))
    explained = uv / level_sd
    rates = particles.rates.copy()
    rates[:, LAMBDA] *= np.exp(explained * shared + np.maximum(vv - explained**2, 0) ** 0.5 * own)
    return rates, particles.states * np.exp(level_sd * shared)[:, None]


def _future_production(pace: Floats, rng: np.random.Generator) -> Floats:
    """Draw the mean of λ's random walk over each step to come, as a factor on λ."""
    if not pace.any():
        return np.empty((1, 0))
    steps = rng.standard_normal((len(pace), _FUTURE_STEPS)) * np.sqrt(pace * DRIFT_STEP)[:, None]
    steps[:, 0] /= math.sqrt(3)
    return np.asarray(np.exp(steps.cumsum(axis=1)))
