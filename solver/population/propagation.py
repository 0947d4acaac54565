"""Propagating a Gaussian through the model's flow f, to second order.

For each column d of the covariance's Cholesky factor, let a and b be the slope and half the
curvature of log f along d. Then, as in a divided-difference Kalman filter,

    mean = log f(m) + Σ b,    variance = Σ (a² + 2 b²)

Along columns that change a rate, a and b are central differences over √3 SDs. Along the others the
flow is linear in λ, R and P, and they are exact. A first-order filter would be simpler, but the
curve of the ridge between λ and ρ would then bias both.
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import Floats
from solver.model.flow import Flow, advance, protected_flow, treated_flow
from solver.model.parameters import BETA, LAMBDA, MU_P, MU_R, PI, RHO, highest_effect
from solver.population import mixture as at
from solver.population.mixture import LASTING, PROLIFERATING, RESTING, SIZE, Mixture

_SPREAD = math.sqrt(3)
_LEAST_VARIANCE = 1e-12
# Far out in a wide population there is no equilibrium, so the net loss has a floor.
_LEAST_LOSS = 1e-4
_highest_effect = helper(highest_effect)

Pair = tuple[float, float]
"""A figure for R, and one for P."""


class Move(NamedTuple):
    """Days under a dose, followed by days at rest. With neither, the move is to the equilibrium.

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
def propagate(mixture: Mixture, k: int, move: Move, scratch: Scratch) -> None:
    """Replace a component's R and P with those after the move."""
    _, means, covariances = mixture
    factor = scratch.factor
    _factorise(covariances[k], factor)
    flows, before = _sigma_point(move, means[k], factor[0], 0.0, scratch)
    after = _follow(move, flows, before)
    made, with_r = _follow(move, flows, (0.0, 0.0)), _follow(move, flows, (before[0], 0.0))

    for i in range(SIZE):
        covariances[k, RESTING, i] = covariances[k, PROLIFERATING, i] = 0.0
    r_mean, p_mean, rr, rp, pp = math.log(after[0]), math.log(after[1]), 0.0, 0.0, 0.0
    for column in range(LASTING):
        direction = factor[column]
        if direction[column] == 0:
            continue
        if column < (at.PRODUCTION if move.dosed_days > 0 else at.RESPONSE):
            up = _follow(move, *_sigma_point(move, means[k], direction, _SPREAD, scratch))
            down = _follow(move, *_sigma_point(move, means[k], direction, -_SPREAD, scratch))
            r_slope, r_curve = _differences(down[0], after[0], up[0])
            p_slope, p_curve = _differences(down[1], after[1], up[1])
        else:
            r_slope, r_curve = _derivatives(made[0], with_r[0], after[0], direction)
            p_slope, p_curve = _derivatives(made[1], with_r[1], after[1], direction)
        r_mean, p_mean = r_mean + r_curve, p_mean + p_curve
        rr += r_slope**2 + 2 * r_curve**2
        rp += r_slope * p_slope + 2 * r_curve * p_curve
        pp += p_slope**2 + 2 * p_curve**2
        for i in range(SIZE):
            covariances[k, RESTING, i] += r_slope * direction[i]
            covariances[k, PROLIFERATING, i] += p_slope * direction[i]

    if move.dosed_days > 0 and move.resting_days > 0:
        # One more direction: the effect's end, which is about uniform. Gauss's three points for
        # that lie further in than a normal's, and give its square a smaller variance.
        shift = math.sqrt(0.6) * min(move.dosed_days, move.resting_days)
        up = _follow(_later(move, shift), flows, before)
        down = _follow(_later(move, -shift), flows, before)
        r_slope, r_curve = _differences(down[0], after[0], up[0])
        p_slope, p_curve = _differences(down[1], after[1], up[1])
        r_mean, p_mean = r_mean + 5 / 3 * r_curve, p_mean + 5 / 3 * p_curve
        rr += 5 / 3 * r_slope**2 + 20 / 9 * r_curve**2
        rp += 5 / 3 * r_slope * p_slope + 20 / 9 * r_curve * p_curve
        pp += 5 / 3 * p_slope**2 + 20 / 9 * p_curve**2

    means[k, RESTING], means[k, PROLIFERATING] = r_mean, p_mean
    for i in range(SIZE):
        covariances[k, i, RESTING] = covariances[k, RESTING, i]
        covariances[k, i, PROLIFERATING] = covariances[k, PROLIFERATING, i]
    covariances[k, RESTING, RESTING], covariances[k, PROLIFERATING, PROLIFERATING] = rr, pp
    covariances[k, RESTING, PROLIFERATING] = covariances[k, PROLIFERATING, RESTING] = rp


@helper
def _factorise(covariance: Floats, factor: Floats) -> None:
    """Fill in the Cholesky columns of the coordinates that the flow reads. A known one has 0."""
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
def _sigma_point(
    move: Move, mean: Floats, direction: Floats, distance: float, scratch: Scratch
) -> tuple[tuple[Flow, Flow], Pair]:
    """Return the dosed and resting flows, and the cells, at a distance along a direction."""
    medians, rates, point, _ = scratch
    for i in range(LASTING):
        point[i] = mean[i] + distance * direction[i]
    rates[LAMBDA], rates[RHO] = math.exp(point[at.PRODUCTION]), math.exp(point[at.DIVISION])
    rates[MU_R] = medians[MU_R] * math.exp(-point[at.SURVIVAL] * move.protection)
    cells = math.exp(point[RESTING]), math.exp(point[PROLIFERATING])
    if move.dosed_days > 0:
        column = BETA + move.slot - 1
        effect = medians[column] * math.exp(point[at.RESPONSE])
        rates[column] = min(effect, _highest_effect(medians[PI]))
        dosed = treated_flow(rates, move.slot, move.dose, 1.0)
        return (dosed, protected_flow(rates, 0.0) if move.resting_days > 0 else dosed), cells
    if move.resting_days == 0:
        offspring = rates[PI] * (rates[RHO] - rates[MU_P]) / (rates[RHO] + rates[MU_P])
        rates[MU_R] = max(rates[MU_R], offspring + _LEAST_LOSS)
    rest = protected_flow(rates, 0.0)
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
    """Return the slope of the cells' logarithm over one SD, and half its curvature."""
    return math.log(up / down) / (2 * _SPREAD), math.log(up * down / centre**2) / (2 * _SPREAD**2)


@helper
def _derivatives(
    made: float, with_r: float, cells: float, direction: Floats
) -> tuple[float, float]:
    """Return the exact slope and half curvature, for cells that are linear in λ, R and P."""
    new, from_r, from_p = made / cells, (with_r - made) / cells, 1 - with_r / cells
    a, b, c = direction[at.PRODUCTION], direction[RESTING], direction[PROLIFERATING]
    slope = new * a + from_r * b + from_p * c
    return slope, (new * a**2 + from_r * b**2 + from_p * c**2 - slope**2) / 2
