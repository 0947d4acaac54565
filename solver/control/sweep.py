"""The dynamic program: one sweep back from the horizon.

With m days left, the cost of action a at slot n in state x is

    Q[n, a](x, m) = injection(a) + E_τ[ time below + e^(−α k) min_a′ Q[n′, a′](x′, m − k) ]

where a leg of k days leads from x to x′ at the next slot n′. Legs do not depend on the date, so
they are followed once. A new cycle is at least a gap away, so a whole block of days can be updated
together, from the last slot to the first; days are the contiguous axis, and those loops vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver._jit import helper, kernel
from solver.control.grid import (
    Durations,
    Tables,
    build_grid,
    durations,
    first_action,
    locate,
    table_of,
)
from solver.control.value_function import COST_STEP, ValueFunction
from solver.model.flow import dosed_flow, resting_flow
from solver.model.legs import Leg, discounted_days, following, injection_cost, travel
from solver.model.problem import SKIP, WEEK, Floats, Problem, Rules

DEFAULT_NODES = 192
_ANY_DAY = (1 << WEEK) - 1

Floats32 = NDArray[np.float32]


class _Legs(NamedTuple):
    """Where each [table, node, duration] leads."""

    days: NDArray[np.int32]
    weights: Floats32
    """Probability times discount."""
    nodes: NDArray[np.int32]
    shares: Floats32
    """With a last axis over the next slot's actions: the place in each of their tables."""


def solve(problem: Problem, nodes: int = DEFAULT_NODES) -> ValueFunction:
    """The value function, with `nodes` states in each table. Time and memory are linear in it."""
    if nodes < 16:
        raise ValueError("nodes must be at least 16")
    grid, states = build_grid(problem, nodes)
    quadrature = durations(problem.parameters.eta, strata_for(problem, nodes))
    doses = problem.action_doses
    shape = (*grid.nodes.shape, len(quadrature.days))
    legs = _Legs(
        np.zeros(shape, np.int32),
        np.zeros(shape, np.float32),
        np.zeros((*shape, len(doses)), np.int32),
        np.zeros((*shape, len(doses)), np.float32),
    )
    costs = np.zeros((*grid.nodes.shape, problem.rules.horizon), np.float32)
    tables = Tables(doses, grid.nodes, grid.axes, costs)
    # A closed weekday would tie a leg to its date. The look-ahead accounts for those instead.
    rules = problem.rules._replace(open_days=_ANY_DAY)
    _follow_legs(rules, problem.parameters.rates, tables, states, quadrature, legs)
    _sweep(rules, tables, legs)
    return ValueFunction(problem, tables)


def strata_for(problem: Problem, nodes: int) -> int:
    """Early endings get strata by their probability, and more on a finer grid."""
    early = -math.expm1(-problem.parameters.eta * WEEK)
    return max(2, round(math.sqrt(nodes / DEFAULT_NODES) * (4 + 20 * early)))


@kernel
def _follow_legs(
    rules: Rules, rates: Floats, tables: Tables, states: Floats, quadrature: Durations, legs: _Legs
) -> None:
    """Record where every leg leads, and fill the tables with the cost of the leg itself."""
    doses, nodes, axes, costs = tables
    rest = resting_flow(rates)
    elapsed = np.empty(rules.horizon + 1, np.float32)
    discounts = np.empty(rules.horizon + 1)
    for days in range(rules.horizon + 1):
        elapsed[days] = discounted_days(rules.discount, float(days))
        discounts[days] = math.exp(-rules.discount * days)

    for slot in range(1, rules.slots + 1):
        for action in range(first_action(slot), len(doses)):
            table, dose = table_of(doses, slot, action), doses[action]
            dosed = dosed_flow(rates, slot, dose)
            next_slot, earliest = following(rules, 0, slot, -WEEK * (slot - 1), dose)
            for node in range(nodes.shape[1]):
                resting, proliferating = states[table, node, 0], states[table, node, 1]
                row, whole = costs[table, node], injection_cost(rules, dose)
                for branch in range(1 if action == SKIP else len(quadrature.days)):
                    effect = 0.0 if action == SKIP else quadrature.days[branch]
                    weight = 1.0 if action == SKIP else quadrature.weights[branch]
                    leg = travel(
                        rules, rest, dosed, resting, proliferating, effect, 0, earliest,
                        next_slot == 1,
                    )  # fmt: skip
                    whole += _time_below(rules, leg, weight, elapsed, row)
                    legs.days[table, node, branch] = leg.end
                    legs.weights[table, node, branch] = weight * discounts[leg.end]
                    for choice in range(first_action(next_slot), len(doses)):
                        target = table_of(doses, next_slot, choice)
                        place, share = locate(nodes, axes, target, leg.resting, leg.proliferating)
                        legs.nodes[table, node, branch, choice] = target * nodes.shape[1] + place
                        legs.shares[table, node, branch, choice] = share
                for left in range(len(row)):
                    row[left] += np.float32(whole)


@helper
def _time_below(rules: Rules, leg: Leg, weight: float, elapsed: Floats32, row: Floats32) -> float:
    """The cost of a whole leg's time below. What a near horizon cuts off is taken from `row`."""
    whole = 0.0
    rate = np.float32(weight / rules.days_per_injection)
    for index in range(0, len(leg.below), 2):
        if leg.below[index] < leg.below[index + 1]:
            start = np.float32(discounted_days(rules.discount, leg.below[index]))
            end = np.float32(discounted_days(rules.discount, leg.below[index + 1]))
            whole += float(rate * (end - start))
            for left in range(min(math.ceil(leg.below[index + 1]), len(row))):
                row[left] -= rate * (end - max(elapsed[left], start))
    return whole


@kernel
def _sweep(rules: Rules, tables: Tables, legs: _Legs) -> None:
    """Add to each leg's own cost the expected cost of the best decision at its end."""
    doses, nodes, _, costs = tables
    flat = costs.reshape(-1)
    # Whole vectors, so that no day is left to a scalar remainder loop.
    block = rules.gap // 32 * 32 if rules.gap >= 32 else 24
    total = np.empty(block, np.float32)
    # A row for the least cost after each choice. In place, it would compile to slow masked stores.
    best = np.full(len(doses) * block, np.inf, np.float32)
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    index, stride = np.uint64, np.uint64(rules.horizon)

    for cycles in range(1, rules.horizon + WEEK * (rules.slots - 1), block):
        for slot in range(rules.slots, 0, -1):
            # A block is a run of cycle starts; each later slot has a week less left.
            left = cycles - WEEK * (slot - 1)
            first, stop = max(left, 1), min(left + block, rules.horizon)
            if first >= stop:
                continue
            first_choice = first_action(slot % rules.slots + 1)
            for action in range(first_action(slot), len(doses)):
                table = table_of(doses, slot, action)
                for node in range(nodes.shape[1]):
                    own = index((table * nodes.shape[1] + node) * rules.horizon + first)
                    for day in range(index(stop - first)):
                        total[day] = flat[own + day]

                    for branch in range(1 if action == SKIP else legs.days.shape[2]):
                        delay = legs.days[table, node, branch]
                        begin = max(first, delay + 1)  # Before it, the horizon comes first.
                        if begin >= stop:
                            continue
                        width, offset = index(stop - begin), index(begin - first)
                        weight = legs.weights[table, node, branch]
                        for choice in range(first_choice, len(doses)):
                            row = index(legs.nodes[table, node, branch, choice])
                            low = row * stride + index(begin - delay)
                            high, share = low + stride, legs.shares[table, node, branch, choice]
                            before = index((choice - first_choice) * block)
                            after = before + index(block)
                            is_last = choice == len(doses) - 1
                            for day in range(width):
                                lower, upper = flat[low + day], flat[high + day]
                                cost = min(best[before + day], lower + share * (upper - lower))
                                if is_last:
                                    total[offset + day] += weight * cost
                                else:
                                    best[after + day] = cost

                    for day in range(index(stop - first)):
                        steps = np.rint(total[day] * np.float32(1 / COST_STEP))
                        flat[own + day] = steps * np.float32(COST_STEP)
