"""Kernels that replay a patient's record under candidate rates and effect durations.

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
from solver.model.basics import Floats, Ints
from solver.model.flow import advance, protected_flow, treated_flow
from solver.model.history import Count, Injection
from solver.model.parameters import BETA, MU_P, MU_R, PI, RHO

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
