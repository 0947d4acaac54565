"""Sequential Monte Carlo over a patient's random parameters and past effect durations.

Draws start from the prior, and pass through the tempered distributions

    prior × likelihood^power,    with power rising from 0 to 1

At each stage they are reweighted, resampled and moved by Metropolis steps. The number of steps a
stage is fixed, so the time is linear in the length of the record.

With y a count, x the true cells, and w the relative density of wild counts,

    log-likelihood = Σ log(exp(−(y^¼ − x^¼)² / (2 error_sd²)) + w)

so a wild count costs a bounded penalty, and cannot drag the estimate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.inference.prior import WILD_DENSITY, Prior
from solver.model import parameters
from solver.model.basics import WEEK, Floats, Ints
from solver.model.belief import draw_durations
from solver.model.flow import advance, protected_flow, treated_flow
from solver.model.history import Count, Injection
from solver.model.parameters import BETA, MU_P, MU_R, PI, RATE_COLUMNS, RHO

ISLANDS, ISLAND_SIZE = 4, 200
"""Independent samples. Where they disagree, the estimation has not converged."""
_SWEEPS, _FINAL_SWEEPS = 3, 8
_MAX_STAGES = 40
_KEPT_SHARE = 0.5
"""The effective share of the draws that each rise of the power leaves."""
_net_loss, _highest_effect = helper(parameters.net_loss), helper(parameters.highest_effect)


class Timeline(NamedTuple):
    """A record as rows in order of time. A row is a count, an injection, or a day to report."""

    days: Floats
    slots: Ints
    doses: Floats
    """0 where nothing was given."""
    roots: Floats
    """[row, CD4 or Ki67⁺]: fourth roots of the counts, NaN where not measured."""
    error_sd: float
    resting: float
    proliferating: float
    """The state until the first injection. NaN: the equilibrium."""


@helper
def _replay(timeline: Timeline, rates: Floats, durations: Floats, states: Floats) -> None:
    """Fill [row, 2] with the state at each row, before any dose."""
    rest = dosed = protected_flow(rates, 0.0)
    resting, proliferating = timeline.resting, timeline.proliferating
    if math.isnan(resting):
        resting, proliferating = rest.resting, rest.proliferating
    given, now, effect_end = 0, 0.0, 0.0
    for row in range(len(timeline.days)):
        day = timeline.days[row]
        if given > 0 and now < min(day, effect_end):
            until = min(day, effect_end)
            resting, proliferating = advance(dosed, resting, proliferating, until - now)
            now = until
        if given > 0 and now < day:
            resting, proliferating = advance(rest, resting, proliferating, day - now)
        now = day
        states[row, 0], states[row, 1] = resting, proliferating
        if timeline.doses[row] > 0:
            dosed = treated_flow(rates, timeline.slots[row], timeline.doses[row], 1.0)
            effect_end = day + durations[given]
            given += 1


@kernel
def replay(timeline: Timeline, rates: Floats, durations: Floats) -> Floats:
    """Return the states [draw, row, R or P]."""
    states = np.empty((len(rates), len(timeline.days), 2))
    for draw in range(len(rates)):
        _replay(timeline, rates[draw], durations[draw], states[draw])
    return states


@helper
def log_likelihood(timeline: Timeline, rates: Floats, durations: Floats, states: Floats) -> float:
    """Return the log-likelihood up to a constant, or −∞ for rates outside the model."""
    if _net_loss(rates[RHO], rates[PI], rates[MU_R], rates[MU_P]) <= 0:
        return -math.inf
    if max(rates[BETA], rates[BETA + 1], rates[BETA + 2]) > _highest_effect(rates[PI]):
        return -math.inf
    _replay(timeline, rates, durations, states)

    total, product = 0.0, 1.0
    for row in range(len(timeline.days)):
        for marker in range(2):
            if not math.isnan(timeline.roots[row, marker]):
                cells = states[row, 1] + (states[row, 0] if marker == 0 else 0.0)
                root = math.sqrt(math.sqrt(abs(cells)))
                error = (timeline.roots[row, marker] - root) / timeline.error_sd
                product *= WILD_DENSITY + (math.exp(-0.5 * error**2) if abs(error) < 9 else 0.0)
        if product < 1e-200:  # One logarithm serves many rows.
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


def timeline_of(prior: Prior, counts: Sequence[Count], given: Sequence[Injection]) -> Timeline:
    rows = [(c.day, 0, 0.0, c.cd4, c.ki67) for c in counts]
    rows += [(i.day, i.slot, i.dose, None, None) for i in given]
    # The sort is stable, so a count stays before its day's injection. None becomes NaN.
    table = np.array(sorted(rows, key=lambda row: row[0]), dtype=float).reshape(-1, 5)
    days, slots, doses = table[:, :3].T.copy()
    resting, proliferating = map(float, prior.initial or (math.nan, math.nan))
    roots, error_sd = table[:, 3:] ** 0.25, float(prior.error_sd)
    return Timeline(days, slots.astype(np.int64), doses, roots, error_sd, resting, proliferating)


class LogNormal(NamedTuple):
    """A log-normal prior: rate = median × exp(log_sd × score), with standard normal scores."""

    medians: Floats
    log_sds: Floats
    score_of: Ints
    """[rate]: which score moves it."""
    eta: float


class Sample(NamedTuple):
    scores: Floats
    durations: Floats
    rates: Floats
    log_likelihoods: Floats


def sample_posterior(prior: Prior, timeline: Timeline, seed: int) -> Sample:
    """Return the draws of every island, one island after another."""
    medians, rng = prior.medians.rates, np.random.default_rng(seed)
    log_sds, score_of = np.zeros(len(medians)), np.full(len(medians), -1)
    for score, name in enumerate(prior.random):
        log_sds[RATE_COLUMNS[name]], score_of[RATE_COLUMNS[name]] = prior.log_sd[name], score
    spread = LogNormal(medians, log_sds, score_of, float(prior.medians.eta))
    islands = [_sample_island(timeline, spread, rng) for _ in range(ISLANDS)]
    return Sample(*map(np.concatenate, zip(*islands, strict=True)))


def _sample_island(timeline: Timeline, spread: LogNormal, rng: np.random.Generator) -> Sample:
    size, dimensions = ISLAND_SIZE, int(spread.score_of.max()) + 1
    injections = int(np.count_nonzero(timeline.doses))
    sample = Sample(
        rng.standard_normal((size, dimensions)),
        draw_durations(rng, spread.eta, (size, injections)),
        np.empty((size, len(spread.medians))),
        np.empty(size),
    )
    _metropolis(timeline, spread, sample, 0.0, 0, rng)
    if not np.isfinite(sample.log_likelihoods).any():
        raise ValueError("the prior holds almost no patients with a resting equilibrium")

    power = 0.0
    for stage in range(1, _MAX_STAGES + 1):
        left = 1 - power
        rise = left if stage == _MAX_STAGES else _next_increment(sample.log_likelihoods, left)
        log_weights = rise * sample.log_likelihoods
        kept = resampled(np.exp(log_weights - log_weights.max()), size, rng)
        sample, power = Sample(*(column[kept] for column in sample)), power + rise
        if power > 1 - 1e-12:
            break
        _metropolis(timeline, spread, sample, power, _SWEEPS, rng)
    _metropolis(timeline, spread, sample, 1.0, _FINAL_SWEEPS, rng)
    return sample


def _next_increment(log_likelihoods: Floats, most: float) -> float:
    """Return the largest rise of the power, on a geometric grid, that keeps enough draws."""
    possible = log_likelihoods[np.isfinite(log_likelihoods)]
    rises = most * 0.8 ** np.arange(48)
    weights = np.exp(rises[:, None] * (possible - possible.max()))
    enough = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) >= _KEPT_SHARE * len(possible)
    return float(rises[np.argmax(enough) if enough.any() else -1])


def resampled(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Resample systematically, and shuffle so that any run of the indices is a fair sample."""
    totals = np.cumsum(weights)
    marks = (np.arange(size) + rng.random()) / size * totals[-1]
    return rng.permutation(np.searchsorted(totals, marks, side="right"))


@helper
def _set_rates(spread: LogNormal, scores: Floats, rates: Floats) -> None:
    for column in range(len(rates)):
        rates[column] = spread.medians[column]
        if spread.log_sds[column] > 0:
            rates[column] *= math.exp(spread.log_sds[column] * scores[spread.score_of[column]])


@helper
def _propose_duration(eta: float, current: float, rng: np.random.Generator) -> tuple[float, float]:
    """Return a new duration, and the log of its prior-times-proposal ratio.

    A full week always moves to an early end. An early end moves to the week, or to another.
    """
    early = -math.expm1(-eta * WEEK)
    log_odds = math.log(early / 2) + eta * WEEK
    if current < WEEK and rng.random() < 0.5:
        return float(WEEK), -log_odds
    return -math.log1p(-early * rng.random()) / eta, 0.0 if current < WEEK else log_odds


@kernel
def _metropolis(
    timeline: Timeline,
    spread: LogNormal,
    sample: Sample,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Score every draw, then take Metropolis steps that leave prior × likelihood^power unchanged.

    Scores move by a multiple of the difference between two other draws, which follows the narrow
    ridge between λ and ρ without tuning. A sweep moves the scores, then a duration, then both.
    """
    size, dimensions = sample.scores.shape
    injections = sample.durations.shape[1] if spread.eta > 0 else 0
    others = sample.scores.copy()
    scores, rates = np.empty(dimensions), np.empty(sample.rates.shape[1])
    states = np.empty((len(timeline.days), 2))

    for draw in range(size):
        current, durations = sample.scores[draw], sample.durations[draw]
        _set_rates(spread, current, rates)
        likelihood = log_likelihood(timeline, rates, durations, states)
        which = int(rng.random() * injections)
        for step in range(3 * sweeps):
            moves_scores = step % 3 != 1 and dimensions > 0
            moves_duration = step % 3 != 0 and injections > 0
            if not (moves_duration if step % 3 else moves_scores):
                continue

            log_ratio, before = 0.0, 0.0
            one, two = int(rng.random() * size), int(rng.random() * size)
            scale = 1.7 * rng.random() / math.sqrt(dimensions) if moves_scores else 0.0
            for axis in range(dimensions):
                jump = others[one, axis] - others[two, axis] + 0.02 * (rng.random() - 0.5)
                scores[axis] = current[axis] + scale * jump
                log_ratio += 0.5 * (current[axis] ** 2 - scores[axis] ** 2)
            if moves_duration:
                which = (which + 1) % injections
                before = durations[which]
                durations[which], log_odds = _propose_duration(spread.eta, before, rng)
                log_ratio += log_odds

            _set_rates(spread, scores, rates)
            proposed = log_likelihood(timeline, rates, durations, states)
            if math.log(rng.random()) < log_ratio + power * (proposed - likelihood):
                likelihood = proposed
                for axis in range(dimensions):
                    current[axis] = scores[axis]
            elif moves_duration:
                durations[which] = before
        sample.log_likelihoods[draw] = likelihood
        _set_rates(spread, current, sample.rates[draw])
