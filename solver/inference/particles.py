"""Drawing particles from the prior, and what happens to them at each injection."""

import math

import numpy as np

from solver.inference.prior import HIGHEST_SURVIVAL, LOST_STRENGTH, Prior, Variation
from solver.inference.tracking import UU, Particles
from solver.model.basics import YEAR, Floats
from solver.model.belief import draw_durations
from solver.model.history import Injection
from solver.model.parameters import (
    BETA,
    LAMBDA,
    MU_P,
    MU_R,
    PI,
    RATE_COLUMNS,
    RHO,
    SURVIVAL,
    highest_effect,
    net_loss,
)

_FIRST_CYCLE_RISK = 1 / 3
"""Of a later cycle's risk of loss: a few patients never respond."""


def from_prior(prior: Prior, size: int, rng: np.random.Generator) -> Particles:
    """Untreated patients. One whose rates are outside the model has no weight."""
    medians, variation = prior.medians, prior.variation
    rates = np.tile(medians.rates, (size, 1))
    for name in prior.random:
        if name != "lambda_":
            rates[:, RATE_COLUMNS[name]] *= rng.lognormal(0, prior.log_sd[name], (size, 1))
    survival = rng.normal(medians.survival, variation.survival_sd, size)
    rates[:, SURVIVAL] = survival.clip(0, max(HIGHEST_SURVIVAL, medians.survival))
    is_possible = (_net_loss(rates) > 0) & (_highest_strength(rates) >= 1)
    rates[~is_possible] = medians.rates

    pace = (variation.drift * rng.lognormal(0, variation.drift_log_sd, size)) ** 2 / YEAR
    states, covariances = untreated(prior, rates, pace)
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
        is_lost=np.zeros(size),
        weights=is_possible.astype(float),
    )


def untreated(prior: Prior, rates: Floats, pace: Floats) -> tuple[Floats, Floats]:
    """The states and covariances before any count."""
    resting = rates[:, LAMBDA] / _net_loss(rates)
    states = np.column_stack([resting, resting * rates[:, PI] / (rates[:, MU_P] + rates[:, RHO])])
    if prior.initial:
        states[:] = prior.initial
    covariances = np.full((len(rates), 3), float(prior.log_sd.get("lambda_", 0)) ** 2)
    # CD4 lags behind a drifting λ, by the time that cells take to turn over.
    covariances[:, UU] += pace * np.minimum(0.5 / _net_loss(rates), YEAR)
    return states, covariances


def injected(
    particles: Particles, prior: Prior, injection: Injection, rng: np.random.Generator
) -> Particles:
    """With that effect's duration drawn and, if it begins a cycle, the cycle's strength."""
    if injection.cycle > particles.strengths.shape[1]:
        particles = with_more_cycles(particles, prior.variation, 1, rng)
    durations = draw_durations(rng, prior.medians.eta, (len(particles.rates), 1))
    return particles._replace(durations=np.hstack([particles.durations, durations]))


def with_more_cycles(
    particles: Particles, variation: Variation, cycles: int, rng: np.random.Generator
) -> Particles:
    """With the strengths of so many more cycles drawn."""
    shape = (len(particles.rates), cycles)
    is_later = particles.strengths.shape[1] + np.arange(cycles) > 0
    losses = rng.random(shape) < variation.loss_risk * np.where(is_later, 1, _FIRST_CYCLE_RISK)
    is_newly_lost = np.logical_or.accumulate(losses, axis=1) & (particles.is_lost == 0)[:, None]
    lasting = particles.lasting[:, None] * particles.retention[:, None] ** is_later.cumsum()
    lasting[is_newly_lost] *= LOST_STRENGTH
    strengths = lasting * np.exp(variation.cycle_sd * rng.standard_normal(shape))
    strengths = np.minimum(strengths, _highest_strength(particles.rates)[:, None])
    return particles._replace(
        strengths=np.hstack([particles.strengths, strengths]),
        lasting=lasting[:, -1].copy(),
        is_lost=particles.is_lost + is_newly_lost[:, -1],
    )


def _net_loss(rates: Floats) -> Floats:
    columns = (rates[:, column] for column in (RHO, PI, MU_R, MU_P))
    return np.asarray(net_loss(*columns))  # type: ignore[arg-type]


def _highest_strength(rates: Floats) -> Floats:
    highest = highest_effect(1.0) * np.log(2 / rates[:, PI]) / math.log(2)
    return np.asarray(highest / np.maximum.reduce(list(rates[:, BETA:SURVIVAL].T)))
