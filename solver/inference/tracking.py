"""The kernel that carries particles from one count to the next.

A particle fixes everything about a patient but the level of CD4 and the production λ. The flow is
linear in those two, so their logarithms u and v are followed by an extended Kalman filter:

    u′ = a u + (1 − a) v,    a = the share of today's cells that descend from the earlier ones

while v takes its random walk. A count's fourth root observes e^(u/4). That leaves the particles
only the slowly learnt quantities to cover, and no noise of the drift.
"""

import math
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.inference.prior import WILD_DENSITY
from solver.model.basics import NEVER, Floats
from solver.model.flow import advance, protected_flow, protection, treated_flow
from solver.model.parameters import LAMBDA

# Columns of a particle's covariance.
UU, UV, VV = range(3)
# Columns of what is reported for a particle at a row, before that row's count is taken in.
RESTING, PROLIFERATING, LEVEL_VARIANCE, SHARE_BELOW, LIKELIHOOD = range(5)


class Particles(NamedTuple):
    """Possible patients. Every array's first axis is the particle."""

    rates: Floats
    """With λ at its present centre."""
    states: Floats
    covariances: Floats
    pace: Floats
    """The variance that log λ gains in a day."""
    durations: Floats
    """[particle, injection]"""
    strengths: Floats
    """[particle, cycle − 1]"""
    lasting: Floats
    """The latest cycle's strength, less that cycle's own luck."""
    retention: Floats
    """The share of it that each cycle hands on."""
    lost_from: Floats
    """The first cycle whose response is lost, or 0."""
    weights: Floats


class Rows(NamedTuple):
    """Days to stop at, and the injections so far."""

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
    """Move every particle in place through the rows, and report [particle, row, column]."""
    reports = np.empty((len(particles.rates), len(rows.days), 5))
    first = 0
    while first < len(rows.injections) and rows.injections[first, 0] <= now:
        first += 1
    for index in range(len(particles.rates)):
        day, given = max(now, rows.held_until), first
        for row in range(len(rows.days)):
            while given < len(rows.injections) and rows.injections[given, 0] < rows.days[row]:
                _carry(particles, index, rows, given, day, rows.injections[given, 0])
                day, given = max(day, rows.injections[given, 0]), given + 1
            _carry(particles, index, rows, given, day, rows.days[row])
            day = max(day, rows.days[row])
            _take_count(particles, index, rows, row, reports)
    return reports


@helper
def _carry(
    particles: Particles, index: int, rows: Rows, given: int, day: float, end: float
) -> None:
    """Follow the flow to `end`, after so many injections and with none on the way."""
    if day >= end:
        return
    rates, days = particles.rates[index], end - day
    resting, proliferating = particles.states[index, 0], particles.states[index, 1]
    before, growth, injected = resting + proliferating, 0.0, -NEVER
    if given > 0:
        last = rows.injections[given - 1]
        injected = int(last[0])
        effect = min(injected + particles.durations[index, given - 1], end) - day
        if effect > 0:
            strength = particles.strengths[index, int(last[2]) - 1]
            flow = treated_flow(rates, int(last[3]), last[1], strength)
            resting, proliferating = advance(flow, resting, proliferating, effect)
            day, growth = day + effect, flow.slow * effect
    while day < end:
        share, stop = protection(injected, day)
        flow, until = protected_flow(rates, share), min(end, stop)
        resting, proliferating = advance(flow, resting, proliferating, until - day)
        day, growth = until, growth + flow.slow * (until - day)
    particles.states[index, 0], particles.states[index, 1] = resting, proliferating

    turnover = max(math.log((resting + proliferating) / before) - growth, 1e-3)
    a = math.exp(-turnover)
    b, walk = 1 - a, particles.pace[index] * days
    covariance = particles.covariances[index]
    uu, uv, vv = covariance[UU], covariance[UV], covariance[VV]
    # A step of the walk reaches u only as fast as the cells turn over.
    reach, squared = 1 - b / turnover, 1 - (2 * b - 0.5 * (1 - a * a)) / turnover
    covariance[UU] = a * a * uu + 2 * a * b * uv + b * b * vv + walk * squared
    covariance[UV] = a * uv + b * vv + walk * reach
    covariance[VV] = vv + walk


@helper
def _take_count(particles: Particles, index: int, rows: Rows, row: int, reports: Floats) -> None:
    state, covariance = particles.states[index], particles.covariances[index]
    report = reports[index, row]
    report[RESTING], report[PROLIFERATING] = state[0], state[1]
    report[LEVEL_VARIANCE], report[LIKELIHOOD] = covariance[UU], 1.0
    for marker in range(2):
        if math.isnan(rows.roots[row, marker]):
            continue
        root = math.sqrt(math.sqrt(abs(state[1] + (state[0] if marker == 0 else 0.0))))
        slope, error = root / 4, rows.roots[row, marker] - root
        uu, uv = covariance[UU], covariance[UV]
        variance = slope * slope * uu + rows.error_sd**2
        sd = math.sqrt(variance)
        if marker == 0:
            report[SHARE_BELOW] = 0.5 * math.erfc(-error / (sd * math.sqrt(2)))
        density = rows.error_sd / sd * math.exp(-0.5 * min(error * error / variance, 100))
        report[LIKELIHOOD] *= density + WILD_DENSITY

        # The moments of a mixture: the count is sound, or it is wild and says nothing.
        trust = density / (density + WILD_DENSITY)
        pull = slope * error / variance
        shrink = trust * (slope * slope / variance - (1 - trust) * pull * pull)
        level = math.exp(trust * pull * uu)
        state[0], state[1] = state[0] * level, state[1] * level
        particles.rates[index, LAMBDA] *= math.exp(trust * pull * uv)
        covariance[UU] -= shrink * uu * uu
        covariance[UV] -= shrink * uu * uv
        covariance[VV] -= shrink * uv * uv
