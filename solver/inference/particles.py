"""Random patients from a prior, for the planner's filter, the fit and virtual trials alike.

The distributions are those of `solver.inference.prior`.
"""

import math
from collections.abc import Iterable

import numpy as np

from solver.inference.kalman import UU, Particles
from solver.inference.prior import FIRST_CYCLE_RISK, LOST_STRENGTH, Prior, Variation, most_survival
from solver.model.basics import YEAR, Floats
from solver.model.belief import draw_durations
from solver.model.history import Injection
from solver.model.parameters import (
    BETA,
    LAMBDA,
    MU_P,
    PI,
    RATE_COLUMNS,
    RHO,
    SURVIVAL,
    highest_effect,
    net_loss,
)


def draw_cohort(prior: Prior, size: int, cycles: int, rng: np.random.Generator) -> Particles:
    """Draw patients, each with a λ of their own and the response that they have in each cycle."""
    drawn = with_more_cycles(draw_particles(prior, size, rng), prior.variation, cycles, rng)
    drawn.rates[:, LAMBDA] = draw_rates(prior, size, rng, ["lambda_"])[:, LAMBDA]
    return drawn


def draw_rates(
    prior: Prior, size: int, rng: np.random.Generator, names: Iterable[str] = RATE_COLUMNS
) -> Floats:
    """Draw [patient, rate]. Only the named rates vary, and some may be outside the model."""
    rates = np.tile(prior.medians.rates, (size, 1))
    for name in names:
        if log_sd := prior.log_sd.get(name):
            rates[:, RATE_COLUMNS[name]] *= rng.lognormal(0, log_sd, (size, 1))
    return rates


def draw_particles(prior: Prior, size: int, rng: np.random.Generator) -> Particles:
    """Draw untreated particles, with λ's spread in their covariances. Impossible ones weigh 0."""
    medians, variation = prior.medians, prior.variation
    rates = draw_rates(prior, size, rng, [name for name in prior.random if name != "lambda_"])
    survival = rng.normal(medians.survival, variation.survival_sd, size)
    rates[:, SURVIVAL] = survival.clip(0, most_survival(medians.survival))
    is_possible = (_net_loss(rates) > 0) & (_highest_strength(rates) >= 1)
    rates[~is_possible] = medians.rates

    pace = (variation.drift * rng.lognormal(0, variation.drift_log_sd, size)) ** 2 / YEAR
    states, covariances = initial_moments(prior, rates, pace)
    is_waning = rng.random(size) < variation.waning_share
    return Particles(
        rates,
        states,
        covariances,
        pace,
        durations=np.empty((size, 0)),
        strengths=np.empty((size, 0)),
        lasting=rng.lognormal(0, variation.response_sd, size),
        retention=1 - is_waning * rng.uniform(0, variation.most_waning, size),
        lost_from=np.zeros(size),
        weights=is_possible.astype(float),
    )


def initial_moments(prior: Prior, rates: Floats, pace: Floats) -> tuple[Floats, Floats]:
    """Return each particle's state and covariance before any count."""
    resting = rates[:, LAMBDA] / _net_loss(rates)
    states = np.column_stack([resting, resting * rates[:, PI] / (rates[:, MU_P] + rates[:, RHO])])
    if prior.initial:
        states[:] = prior.initial
    covariances = np.full((len(rates), 3), float(prior.log_sd.get("lambda_", 0)) ** 2)
    # CD4 lags behind a drifting λ, by the time that cells take to turn over.
    covariances[:, UU] += pace * np.minimum(0.5 / _net_loss(rates), YEAR)
    return states, covariances


def with_injection(
    particles: Particles, prior: Prior, injection: Injection, rng: np.random.Generator
) -> Particles:
    """Draw how long an injection acts and, if it begins a cycle, that cycle's strength."""
    if injection.cycle > particles.strengths.shape[1]:
        particles = with_more_cycles(particles, prior.variation, 1, rng)
    durations = draw_durations(rng, prior.medians.eta, (len(particles.rates), 1))
    return particles._replace(durations=np.hstack([particles.durations, durations]))


def with_more_cycles(
    particles: Particles, variation: Variation, cycles: int, rng: np.random.Generator
) -> Particles:
    """Draw the strengths of so many more cycles."""
    shape, begun = (len(particles.rates), cycles), particles.strengths.shape[1]
    is_later = begun + np.arange(cycles) > 0
    losses = rng.random(shape) < variation.loss_risk * np.where(is_later, 1, FIRST_CYCLE_RISK)
    is_newly_lost = np.logical_or.accumulate(losses, axis=1) & (particles.lost_from == 0)[:, None]
    lasting = particles.lasting[:, None] * particles.retention[:, None] ** is_later.cumsum()
    lasting[is_newly_lost] *= LOST_STRENGTH
    strengths = lasting * np.exp(variation.cycle_sd * rng.standard_normal(shape))
    strengths = np.minimum(strengths, _highest_strength(particles.rates)[:, None])
    return particles._replace(
        strengths=np.hstack([particles.strengths, strengths]),
        lasting=lasting[:, -1].copy(),
        lost_from=particles.lost_from + is_newly_lost[:, -1] * (begun + 1 + losses.argmax(axis=1)),
    )


def _net_loss(rates: Floats) -> Floats:
    return np.asarray(net_loss(*rates[:, RHO:BETA].T))


def _highest_strength(rates: Floats) -> Floats:
    highest = highest_effect(1.0) * np.log(2 / rates[:, PI]) / math.log(2)
    return np.asarray(highest / np.maximum.reduce(list(rates[:, BETA:SURVIVAL].T)))
