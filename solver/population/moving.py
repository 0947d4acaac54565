"""Carrying a Gaussian through the model's flow, to second order.

Each column of the covariance's Cholesky factor is one independent direction of doubt. Along those
that change a rate, the flow is followed from √3 SDs either side of the mean. Along the others it is
linear in λ, R and P, and is differentiated exactly. A first-order filter would be simpler, but the
curve of the ridge between λ and ρ would then bias both.
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import Floats
from solver.model.flow import Flow, advance, dosed_flow, resting_flow
from solver.model.parameters import BETA, LAMBDA, MU_P, MU_R, PI, RHO
from solver.population.mixture import (
    DIVISION,
    LASTING,
    PRODUCTION,
    PROLIFERATING,
    RESPONSE,
    RESTING,
    SIZE,
    SURVIVAL,
    Mixture,
)

_REACH = math.sqrt(3)
_LEAST_VARIANCE = 1e-12
# Far out in a wide population there is no equilibrium, or CD4 would overflow within a cycle.
_LEAST_LOSS = 1e-4
_MOST_EFFECT = 2.4

Pair = tuple[float, float]
"""Of R, and of P."""


class Move(NamedTuple):
    """So many days under a dose, then so many at rest. With neither: to the equilibrium.

    With both, the effect ended at an unknown time in the step, and `dosed_days` is the mean.
    """

    dosed_days: float
    resting_days: float
    slot: int
    dose: float
    protection: float


class Scratch(NamedTuple):
    medians: Floats
    """The population's rates, which are only read."""
    rates: Floats
    point: Floats
    factor: Floats
    """[column, coordinate]"""


@helper
def carry(mixture: Mixture, part: int, move: Move, scratch: Scratch) -> None:
    """Replace a part's R and P with those after the move."""
    _, means, covariances = mixture
    factor = scratch.factor
    _factorise(covariances[part], factor)
    flows, before = _place(move, means[part], factor[0], 0.0, scratch)
    after = _follow(move, flows, before)
    made, with_r = _follow(move, flows, (0.0, 0.0)), _follow(move, flows, (before[0], 0.0))

    for i in range(SIZE):
        covariances[part, RESTING, i] = covariances[part, PROLIFERATING, i] = 0.0
    r_mean, p_mean, rr, rp, pp = math.log(after[0]), math.log(after[1]), 0.0, 0.0, 0.0
    for column in range(LASTING):
        direction = factor[column]
        if direction[column] == 0:
            continue
        if column < (PRODUCTION if move.dosed_days > 0 else RESPONSE):
            up = _follow(move, *_place(move, means[part], direction, _REACH, scratch))
            down = _follow(move, *_place(move, means[part], direction, -_REACH, scratch))
            r_slope, r_bend = _differences(down[0], after[0], up[0])
            p_slope, p_bend = _differences(down[1], after[1], up[1])
        else:
            r_slope, r_bend = _derivatives(made[0], with_r[0], after[0], direction)
            p_slope, p_bend = _derivatives(made[1], with_r[1], after[1], direction)
        r_mean, p_mean = r_mean + r_bend, p_mean + p_bend
        rr += r_slope**2 + 2 * r_bend**2
        rp += r_slope * p_slope + 2 * r_bend * p_bend
        pp += p_slope**2 + 2 * p_bend**2
        for i in range(SIZE):
            covariances[part, RESTING, i] += r_slope * direction[i]
            covariances[part, PROLIFERATING, i] += p_slope * direction[i]

    if move.dosed_days > 0 and move.resting_days > 0:
        # One more direction: the effect's end, which is about uniform. Gauss's three points for
        # that lie further in than a normal's, and give its square a smaller variance.
        shift = math.sqrt(0.6) * min(move.dosed_days, move.resting_days)
        up = _follow(_later(move, shift), flows, before)
        down = _follow(_later(move, -shift), flows, before)
        r_slope, r_bend = _differences(down[0], after[0], up[0])
        p_slope, p_bend = _differences(down[1], after[1], up[1])
        r_mean, p_mean = r_mean + 5 / 3 * r_bend, p_mean + 5 / 3 * p_bend
        rr += 5 / 3 * r_slope**2 + 20 / 9 * r_bend**2
        rp += 5 / 3 * r_slope * p_slope + 20 / 9 * r_bend * p_bend
        pp += 5 / 3 * p_slope**2 + 20 / 9 * p_bend**2

    means[part, RESTING], means[part, PROLIFERATING] = r_mean, p_mean
    for i in range(SIZE):
        covariances[part, i, RESTING] = covariances[part, RESTING, i]
        covariances[part, i, PROLIFERATING] = covariances[part, PROLIFERATING, i]
    covariances[part, RESTING, RESTING], covariances[part, PROLIFERATING, PROLIFERATING] = rr, pp
    covariances[part, RESTING, PROLIFERATING] = covariances[part, PROLIFERATING, RESTING] = rp


@helper
def _factorise(covariance: Floats, factor: Floats) -> None:
    """The Cholesky columns of the coordinates that the flow reads; 0 for one that is known."""
    for column in range(LASTING):
        for i in range(SIZE):
            factor[column, i] = covariance[column, i]
        for earlier in range(column):
            shared = factor[earlier, column]
            for i in range(SIZE):
                factor[column, i] -= shared * factor[earlier, i]
        pivot = factor[column, column]
        scale = 1 / math.sqrt(pivot) if pivot > _LEAST_VARIANCE else 0.0
        for i in range(SIZE):
            factor[column, i] *= scale


@helper
def _place(
    move: Move, mean: Floats, direction: Floats, distance: float, scratch: Scratch
) -> tuple[tuple[Flow, Flow], Pair]:
    """The dosed and resting flows, and the cells, of the patient so far along a direction."""
    medians, rates, point, _ = scratch
    for i in range(LASTING):
        point[i] = mean[i] + distance * direction[i]
    rates[LAMBDA], rates[RHO] = math.exp(point[PRODUCTION]), math.exp(point[DIVISION])
    rates[MU_R] = medians[MU_R] * math.exp(-point[SURVIVAL] * move.protection)
    cells = math.exp(point[RESTING]), math.exp(point[PROLIFERATING])
    if move.dosed_days > 0:
        column = BETA + move.slot - 1
        rates[column] = min(medians[column] * math.exp(point[RESPONSE]), _MOST_EFFECT)
        dosed = dosed_flow(rates, move.slot, move.dose)
        return (dosed, resting_flow(rates) if move.resting_days > 0 else dosed), cells
    if move.resting_days == 0:
        offspring = rates[PI] * (rates[RHO] - rates[MU_P]) / (rates[RHO] + rates[MU_P])
        rates[MU_R] = max(rates[MU_R], offspring + _LEAST_LOSS)
    rest = resting_flow(rates)
    return (rest, rest), cells


@helper
def _follow(move: Move, flows: tuple[Flow, Flow], cells: Pair) -> Pair:
    dosed, rest = flows
    if move.dosed_days > 0:
        cells = advance(dosed, cells[0], cells[1], move.dosed_days)
    elif move.resting_days == 0:
        return rest.resting, rest.proliferating
    return advance(rest, cells[0], cells[1], move.resting_days) if move.resting_days > 0 else cells


@helper
def _later(move: Move, days: float) -> Move:
    dosed_days, resting_days, slot, dose, protection = move
    return Move(dosed_days + days, resting_days - days, slot, dose, protection)


@helper
def _differences(down: float, centre: float, up: float) -> tuple[float, float]:
    """The slope of the cells' logarithm over one SD, and half its curvature."""
    return math.log(up / down) / (2 * _REACH), math.log(up * down / centre**2) / (2 * _REACH**2)


@helper
def _derivatives(
    made: float, with_r: float, cells: float, direction: Floats
) -> tuple[float, float]:
    """The same, for cells that are a sum of those made, those from R and those from P."""
    new, from_r, from_p = made / cells, (with_r - made) / cells, 1 - with_r / cells
    a, b, c = direction[PRODUCTION], direction[RESTING], direction[PROLIFERATING]
    slope = new * a + from_r * b + from_p * c
    return slope, (new * a**2 + from_r * b**2 + from_p * c**2 - slope**2) / 2
