"""The Kalman filter and smoother that each particle carries (a Rao-Blackwellised filter).

A particle fixes everything about a patient but the level of CD4 and the production λ. The flow is
linear in those two, so their logarithms x = (u, v) are followed by an extended Kalman filter:

    u′ = a u + (1 − a) v,    a = the share of today's cells that descend from the earlier ones

while v takes its random walk. A count's fourth root observes e^(u/4). With C the predicted
covariance and c its first column, a count makes the update x + g c and C − s c cᵀ.

The smoother runs back over the same rows (Durbin and Koopman). With A the transition that follows
a row, h = (1, 0) and L = A (I − s c hᵀ),

    r ← g h + Lᵀ r,    N ← s h hᵀ + Lᵀ N L,    u given all counts ~ N(u + cᵀ r, C₁₁ − cᵀ N c)
"""

import math
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.inference.prior import WILD_DENSITY
from solver.model.basics import NEVER, YEAR, Floats
from solver.model.flow import advance, protected_flow, protection, treated_flow
from solver.model.parameters import LAMBDA

# Columns of a particle's covariance.
UU, UV, VV = range(3)
# What is reported for a particle at a row, before that row's count is taken in.
RESTING, PROLIFERATING, LEVEL_VARIANCE, SHARE_BELOW, LIKELIHOOD = range(5)
# What the smoother needs besides: the covariance of u and v, then a, g and s.
_CROSS, _MEMORY, _GAIN, _SHRINK, _REPORTED = range(5, 10)


class Particles(NamedTuple):
    """Possible patients. Every array's first axis is the particle."""

    rates: Floats
    """λ is at its filtered mean."""
    states: Floats
    covariances: Floats
    pace: Floats
    """The variance that log λ gains in a day."""
    durations: Floats
    """[particle, injection]"""
    strengths: Floats
    """[particle, cycle − 1]"""
    lasting: Floats
    """The latest cycle's strength, without that cycle's own random factor."""
    retention: Floats
    """The share of that strength which is left one cycle later."""
    lost_from: Floats
    """The first cycle whose response is lost, or 0."""
    weights: Floats

    @property
    def drift(self) -> Floats:
        """Return the SD of log λ over a year."""
        return np.sqrt(self.pace * YEAR)


class Rows(NamedTuple):
    """The days at which the filter stops, with their counts, and the injections so far."""

    days: Floats
    roots: Floats
    """[row, CD4 or Ki67⁺]: fourth roots of the counts, NaN where not measured."""
    injections: Floats
    """[injection]: day, dose, cycle and slot."""
    error_sd: float
    held_until: float
    """Nothing changes before this day."""


@kernel
def track(particles: Particles, now: float, rows: Rows) -> Floats:
    """Move every particle in place through the rows, and return [row, quantity, particle]."""
    reports = np.zeros((len(rows.days), _REPORTED, len(particles.rates)))
    day, given = max(now, rows.held_until), 0
    while given < len(rows.injections) and rows.injections[given, 0] <= now:
        given += 1
    for row in range(len(rows.days)):
        report = reports[row]
        for index in range(len(particles.rates)):
            report[_MEMORY, index] = report[LIKELIHOOD, index] = 1.0
        while given < len(rows.injections) and rows.injections[given, 0] < rows.days[row]:
            _predict(particles, rows, given, day, rows.injections[given, 0], report)
            day, given = max(day, rows.injections[given, 0]), given + 1
        _predict(particles, rows, given, day, rows.days[row], report)
        day = max(day, rows.days[row])

        for index in range(len(particles.rates)):
            report[RESTING, index] = particles.states[index, 0]
            report[PROLIFERATING, index] = particles.states[index, 1]
            report[LEVEL_VARIANCE, index] = particles.covariances[index, UU]
            report[_CROSS, index] = particles.covariances[index, UV]
        for marker in range(2):
            if not math.isnan(rows.roots[row, marker]):
                _update(particles, marker == 0, rows.roots[row, marker], rows.error_sd, report)
    return reports


@helper
def _predict(
    particles: Particles, rows: Rows, given: int, start: float, end: float, report: Floats
) -> None:
    """Follow the flow from `start` to `end`, after so many injections and with none on the way."""
    if start >= end:
        return
    states, covariances = particles.states, particles.covariances
    injected, dose, cycle, slot = -NEVER, 0.0, 0, 0
    if given > 0:
        last = rows.injections[given - 1]
        injected, dose, cycle, slot = int(last[0]), last[1], int(last[2]), int(last[3])
    # Two short loops let the processor overlap the work of several particles.
    turnovers = report[SHARE_BELOW]  # Free until the update.
    for index in range(len(states)):
        rates, resting, proliferating = particles.rates[index], states[index, 0], states[index, 1]
        day, before, growth = start, resting + proliferating, 0.0
        effect = min(injected + particles.durations[index, given - 1], end) - day if given else 0.0
        if effect > 0:
            flow = treated_flow(rates, slot, dose, particles.strengths[index, cycle - 1])
            resting, proliferating = advance(flow, resting, proliferating, effect)
            day, growth = day + effect, flow.slow * effect
        while day < end:
            share, stop = protection(injected, day)
            flow, until = protected_flow(rates, share), min(end, stop)
            resting, proliferating = advance(flow, resting, proliferating, until - day)
            day, growth = until, growth + flow.slow * (until - day)
        states[index, 0], states[index, 1] = resting, proliferating
        turnovers[index] = max(math.log((resting + proliferating) / before) - growth, 1e-3)

    for index in range(len(states)):
        turnover = turnovers[index]
        a = math.exp(-turnover)
        b, walk = 1 - a, particles.pace[index] * (end - start)
        uu, uv, vv = covariances[index, UU], covariances[index, UV], covariances[index, VV]
        # A step of the walk reaches u only as fast as the cells turn over.
        reach, squared = 1 - b / turnover, 1 - (2 * b - 0.5 * (1 - a * a)) / turnover
        covariances[index, UU] = a * a * uu + 2 * a * b * uv + b * b * vv + walk * squared
        covariances[index, UV] = a * uv + b * vv + walk * reach
        covariances[index, VV] = vv + walk
        report[_MEMORY, index] *= a


@helper
def _update(
    particles: Particles, is_cd4: bool, observed: float, error_sd: float, report: Floats
) -> None:
    """Take in the fourth root of one count."""
    states, covariances = particles.states, particles.covariances
    for index in range(len(states)):
        root = math.sqrt(math.sqrt(abs(states[index, 1] + (states[index, 0] if is_cd4 else 0.0))))
        slope, error = root / 4, observed - root
        uu, uv = covariances[index, UU], covariances[index, UV]
        variance = slope * slope * uu + error_sd**2
        sd = math.sqrt(variance)
        if is_cd4:
            report[SHARE_BELOW, index] = 0.5 * math.erfc(-error / (sd * math.sqrt(2)))
        density = error_sd / sd * math.exp(-0.5 * min(error * error / variance, 100))
        report[LIKELIHOOD, index] *= density + WILD_DENSITY

        # The moments of a mixture: the count is sound, or it is wild and says nothing.
        trust = density / (density + WILD_DENSITY)
        pull = slope * error / variance
        shrink = trust * (slope * slope / variance - (1 - trust) * pull * pull)
        level = math.exp(trust * pull * uu)
        states[index, 0], states[index, 1] = states[index, 0] * level, states[index, 1] * level
        particles.rates[index, LAMBDA] *= math.exp(trust * pull * uv)
        covariances[index, UU] -= shrink * uu * uu
        covariances[index, UV] -= shrink * uu * uv
        covariances[index, VV] -= shrink * uv * uv
        # A row's two counts make one update of the covariance that was predicted for it.
        left = 1 - report[_SHRINK, index] * report[LEVEL_VARIANCE, index]
        report[_GAIN, index] += trust * pull * left
        report[_SHRINK, index] += shrink * left * left


@kernel
def smooth(reports: Floats, scores: Floats) -> Floats:
    """Return [particle, row, R or P] given every count, with each level at its normal score."""
    states = np.empty((len(scores), len(reports), 2))
    for index in range(len(scores)):
        ru = rv = nuu = nuv = nvv = 0.0
        for row in range(len(reports) - 1, -1, -1):
            uu, uv = reports[row, LEVEL_VARIANCE, index], reports[row, _CROSS, index]
            shrink = reports[row, _SHRINK, index]
            p, q = 1 - shrink * uu, -shrink * uv
            ru = reports[row, _GAIN, index] + p * ru + q * rv
            nuu, nuv = shrink + p * p * nuu + 2 * p * q * nuv + q * q * nvv, p * nuv + q * nvv
            variance = max(uu - uu * uu * nuu - 2 * uu * uv * nuv - uv * uv * nvv, 0.0)
            level = math.exp(uu * ru + uv * rv + scores[index] * math.sqrt(variance))
            states[index, row, 0] = reports[row, RESTING, index] * level
            states[index, row, 1] = reports[row, PROLIFERATING, index] * level

            a = reports[row, _MEMORY, index]
            b = 1 - a
            ru, rv = a * ru, b * ru + rv
            nuu, nuv, nvv = a * a * nuu, a * (b * nuu + nuv), b * b * nuu + 2 * b * nuv + nvv
    return states
