"""The posterior of a patient whose response and production change, by a particle filter.

At count y, particle i has its weight multiplied by p(y | particle i, the earlier counts), which its
own Kalman filter gives. The particles form independent islands, each resampled by itself.

Each row's random numbers are keyed by its place in the record. So a record that has only grown
carries on from where the last call ended, and gives the very answer that it gives from scratch.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from solver.inference.fit import CheckedCount, GoodnessOfFit
from solver.inference.kalman import (
    LEVEL_VARIANCE,
    LIKELIHOOD,
    PROLIFERATING,
    RESTING,
    SHARE_BELOW,
    UU,
    UV,
    VV,
    Particles,
    Rows,
    smooth,
    track,
)
from solver.inference.particles import (
    draw_particles,
    initial_moments,
    with_injection,
    with_more_cycles,
)
from solver.inference.posterior import Posterior, central_points
from solver.inference.prior import Prior
from solver.inference.sampler import ISLAND_SIZE, ISLANDS, resampled
from solver.model.basics import NEVER, WEEK, Floats, Ints
from solver.model.belief import Belief, Draws
from solver.model.history import Count, Injection
from solver.model.legs import DRIFT_STEP
from solver.model.parameters import LAMBDA, SURVIVAL, Parameters, highest_effect
from solver.simulation.outcomes import moved_on

_ISLAND_SIZE = 2_048
_LEAST_EFFECTIVE_SHARE = 0.5
"""An island is resampled when its effective share of the particles falls below this."""
_FUTURE_CYCLES = 8
_FUTURE_STEPS = 17
_BENDING_DAYS = WEEK + 2
_WEAK_RESPONSE = 1 / 3
"""Below this strength, an injection does little more than none."""
_STRENGTH_STEP = 0.02
"""The median patient's strengths are rounded to this, so that like cycles share their tables."""


class FilterState(NamedTuple):
    prior: Prior
    seed: int
    events: tuple[Count | Injection, ...]
    day: int
    """The day that the particles have reached: that of the last count, or else the first event."""
    particles: Particles
    checks: tuple[CheckedCount, ...]
    """Each CD4 count, beside what the earlier ones predicted."""


_recent: deque[FilterState] = deque(maxlen=2)


def run_particles(
    prior: Prior, counts: Sequence[Count], given: Sequence[Injection], seed: int
) -> FilterState:
    """Return the particles after all the counts, which must be in order."""
    # The sort is stable, so a count stays before its day's injection.
    everything: list[Count | Injection] = [*counts, *given]
    events = tuple(sorted(everything, key=lambda event: event.day))
    prefixes = (
        each
        for each in _recent.copy()
        if each.events
        and (each.prior, each.seed, each.events) == (prior, seed, events[: len(each.events)])
    )
    done = max(prefixes, key=lambda each: len(each.events), default=None)
    if done is None:
        particles = draw_particles(prior, ISLANDS * _ISLAND_SIZE, np.random.default_rng([seed, 0]))
        if not particles.weights.reshape(ISLANDS, -1).any(axis=1).all():
            raise ValueError("the prior holds almost no patients with a resting equilibrium")
        done = FilterState(prior, seed, (), events[0].day if events else 1, particles, ())

    _, _, _, day, particles, checks = done
    particles = Particles(*(column.copy() for column in particles))
    for place in range(len(done.events), len(events)):
        event, rng = events[place], np.random.default_rng([seed, place + 1])
        if isinstance(event, Injection):
            particles = with_injection(particles, prior, event, rng)
            continue
        rows = rows_for(prior, [event], given[: particles.durations.shape[1]])
        report = track(particles, float(day), rows)[0]
        if event.cd4 is not None:
            checks += (_one_step_check(event.day, event.cd4, prior, report, particles.weights),)
        day, particles = event.day, _reweighted(particles, report[LIKELIHOOD], rng)
    _recent.append(done := FilterState(prior, seed, events, day, particles, checks))
    return done


def rows_for(prior: Prior, counts: Sequence[Count], given: Sequence[Injection]) -> Rows:
    table = np.array(counts, dtype=float).reshape(-1, 3)  # None becomes NaN.
    injections = np.array([injection[:4] for injection in given], dtype=float).reshape(-1, 4)
    held_until = -NEVER if prior.initial is None else given[0].day if given else NEVER
    days, roots = table[:, 0].copy(), table[:, 1:] ** 0.25
    return Rows(days, roots, injections, float(prior.error_sd), float(held_until))


def _one_step_check(
    day: int, cd4: float, prior: Prior, report: Floats, weights: Floats
) -> CheckedCount:
    weights = weights / weights.sum()
    roots = np.sqrt(np.sqrt(report[RESTING] + report[PROLIFERATING]))
    mean = float(weights @ roots)
    spread = (roots - mean) ** 2 + (roots / 4) ** 2 * report[LEVEL_VARIANCE]
    sd = math.sqrt(weights @ spread + prior.error_sd**2)
    # The prediction is skewed by effects that may have failed, so the score comes from its tail.
    score = NormalDist().inv_cdf(min(max(float(weights @ report[SHARE_BELOW]), 1e-12), 1 - 1e-12))
    return CheckedCount.around(day, cd4, mean, sd, score)


def _reweighted(particles: Particles, likelihoods: Floats, rng: np.random.Generator) -> Particles:
    weights = (particles.weights * likelihoods).reshape(ISLANDS, -1)
    weights /= weights.mean(axis=1, keepdims=True)
    particles = particles._replace(weights=weights.ravel())
    is_healthy = (weights**2).mean(axis=1).max() * _LEAST_EFFECTIVE_SHARE <= 1
    return particles if is_healthy else resample_islands(particles, _ISLAND_SIZE, rng)


def resample_islands(particles: Particles, size: int, rng: np.random.Generator) -> Particles:
    """Resample so many equally likely particles from each island."""
    islands = particles.weights.reshape(ISLANDS, -1)
    within = np.concatenate([resampled(weights, size, rng) for weights in islands])
    kept = within + np.arange(ISLANDS).repeat(size) * islands.shape[1]
    drawn = Particles(*(column.take(kept, axis=0) for column in particles))
    return drawn._replace(weights=np.ones(len(kept)))


@dataclass(frozen=True, eq=False)
class FilteredPosterior(Posterior):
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


def filter_record(
    prior: Prior, counts: Sequence[Count], given: Sequence[Injection], seed: int
) -> FilteredPosterior:
    """Filter the record, then give each draw its later cycles and its drift."""
    filtered = run_particles(prior, counts, given, seed)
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
    return FilteredPosterior(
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
