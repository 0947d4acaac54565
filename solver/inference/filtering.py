"""A particle filter that takes a record row by row.

At count y, particle i has its weight multiplied by p(y | particle i, the earlier counts), which its
own Kalman filter gives. The particles form independent islands, each resampled by itself.

Each row's random numbers are keyed by its place in the record. So a record that has only grown
carries on from where the last call ended, and gives the very answer that it gives from scratch.
"""

import math
from collections import deque
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from solver.inference.fit import CheckedCount
from solver.inference.kalman import (
    LEVEL_VARIANCE,
    LIKELIHOOD,
    PROLIFERATING,
    RESTING,
    SHARE_BELOW,
    Particles,
    Rows,
    track,
)
from solver.inference.particles import draw_particles, with_injection
from solver.inference.prior import Prior
from solver.inference.sampler import ISLANDS, resampled
from solver.model.basics import NEVER, Floats
from solver.model.history import Count, Injection

_ISLAND_SIZE = 2_048
_LEAST_EFFECTIVE_SHARE = 0.5
"""An island is resampled when its effective share of the particles falls below this."""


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


def run_filter(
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
