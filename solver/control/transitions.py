"""Where every leg of a stage leads, and what it costs on the way. No leg depends on its date."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver._jit import helper, kernel
from solver.control.grid import Durations, Tables, first_action, locate, stage_offset, table_of
from solver.model.basics import LONGEST_INTERVAL, SKIP, WEEK, Floats
from solver.model.flow import Flow, protected_flow
from solver.model.legs import (
    Dynamics,
    Stretch,
    discounted_days,
    flow_after,
    flows_on,
    trace,
    travel,
)
from solver.model.protocol import Rules
from solver.model.timing import following, injection_cost, must_skip

Floats32 = NDArray[np.float32]


class Transitions(NamedTuple):
    """Where each [table, node, duration] leads."""

    days: NDArray[np.int32]
    weights: Floats32
    """Probability times discount."""
    nodes: NDArray[np.int32]
    shares: Floats32
    """The place in the table of each of the next slot's actions, which are a last axis."""


@kernel
def follow_legs(
    rules: Rules,
    patient: Dynamics,
    tables: Tables,
    states: Floats,
    quadrature: Durations,
    days: int,
    moves: Transitions,
) -> None:
    """Record where the first stage's legs lead, and fill its tables with each leg's own cost."""
    doses, nodes, axes, costs, cycle = tables
    protected = protected_flow(patient.rates, 1.0)
    elapsed = np.empty(rules.horizon + 1, np.float32)
    discounts, daily = np.empty(rules.horizon + 1), np.empty(rules.horizon + 1)
    for day in range(rules.horizon + 1):
        elapsed[day] = discounted_days(rules.discount, float(day))
        discounts[day] = math.exp(-rules.discount * day)

    for slot in range(1, rules.slots + 1):
        for action in range(first_action(slot), len(doses)):
            table, dose = table_of(doses, slot, action), doses[action]
            treated = flow_after(patient, cycle, slot, dose)
            next_slot, earliest = following(rules, 0, slot, -WEEK * (slot - 1), dose)
            offset = stage_offset(tables, rules.slots, cycle + (next_slot == 1))
            injected = -WEEK if action == SKIP else 0
            for node in range(nodes.shape[1]):
                row, whole = costs[table, node, :days], injection_cost(rules, dose)
                for branch in range(1 if action == SKIP else len(quadrature.days)):
                    effect = 0.0 if action == SKIP else quadrature.days[branch]
                    weight = 1.0 if action == SKIP else quadrature.weights[branch]
                    resting, proliferating = states[table, node, 0], states[table, node, 1]
                    day, has_arrived = 0, False
                    while not has_arrived:
                        rest, dosed, stop = flows_on(patient, protected, treated, injected, day)
                        stretch = travel(
                            rules, rest, dosed, resting, proliferating, effect, day, earliest,
                            next_slot == 1, stop,
                        )  # fmt: skip
                        whole += _time_below(rules, stretch, day, weight, elapsed, row)
                        if rules.shortfall_weight > 0:
                            whole += _depth_below(
                                rules, rest, dosed, resting, proliferating, effect, stretch,
                                weight, discounts[day:], daily, row[day:], row[:day],
                            )  # fmt: skip
                        day, has_arrived, resting, proliferating, _, _ = stretch
                        effect = 0.0
                    if rules.visit_cost > 0:
                        whole += _visits(rules, injected, day, weight, discounts, row)

                    moves.days[table, node, branch] = day
                    moves.weights[table, node, branch] = weight * discounts[day]
                    is_forced = must_skip(rules, next_slot, day, resting + proliferating)
                    for choice in range(first_action(next_slot), len(doses)):
                        target = offset + table_of(doses, next_slot, SKIP if is_forced else choice)
                        place, share = locate(nodes, axes, target, resting, proliferating)
                        moves.nodes[table, node, branch, choice] = target * nodes.shape[1] + place
                        moves.shares[table, node, branch, choice] = share
                for left in range(len(row)):
                    row[left] += np.float32(whole)


# Each of these gives a cost of the whole leg. What a near horizon cuts off, it takes from `row`.


@helper
def _time_below(
    rules: Rules, stretch: Stretch, day: int, weight: float, elapsed: Floats32, row: Floats32
) -> float:
    whole = 0.0
    rate = np.float32(weight / rules.days_per_injection)
    for index in range(0, len(stretch.below), 2):
        first, last = day + stretch.below[index], day + stretch.below[index + 1]
        if first < last:
            start = np.float32(discounted_days(rules.discount, first))
            end = np.float32(discounted_days(rules.discount, last))
            whole += float(rate * (end - start))
            for left in range(min(math.ceil(last), len(row))):
                row[left] -= rate * (end - max(elapsed[left], start))
    return whole


@helper
def _depth_below(
    rules: Rules,
    rest: Flow,
    dosed: Flow,
    resting: float,
    proliferating: float,
    effect: float,
    stretch: Stretch,
    weight: float,
    discounts: Floats,
    daily: Floats,
    row: Floats32,
    before: Floats32,
) -> float:
    """Price the shortfall at each day's midpoint. `before` is the row up to the stretch."""
    days = 0
    for index in range(0, len(stretch.below), 2):
        if stretch.below[index + 1] - stretch.below[index] > 1:  # Less has next to no depth.
            days = math.ceil(stretch.below[index + 1])
    if days == 0:
        return 0.0
    trace(rest, dosed, resting, proliferating, effect, daily[: days + 1])
    rate, whole = weight * rules.shortfall_weight / rules.days_per_injection, 0.0
    for day in range(days - 1, -1, -1):
        level = max(0.5 * (daily[day] + daily[day + 1]), 1.0)
        if level < rules.threshold:
            whole += rate * discounts[day] * math.log(rules.threshold / level)
        if day < len(row):
            row[day] -= np.float32(whole)
    for left in range(len(before)):
        before[left] -= np.float32(whole)
    return whole


@helper
def _visits(
    rules: Rules, injected: int, end: int, weight: float, discounts: Floats, row: Floats32
) -> float:
    whole = 0.0
    for visit in range(injected + LONGEST_INTERVAL, end, LONGEST_INTERVAL):
        cost = np.float32(weight * rules.visit_cost * discounts[visit])
        whole += float(cost)
        for left in range(min(visit + 1, len(row))):
            row[left] -= cost
    return whole
