"""The policy by CD4 level: as ranges that a clinician can apply, and as a map over the days."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver._jit import kernel
from solver.advice.next_decision import Advice
from solver.control.grid import Tables, cost_at, stage_offset, table_of
from solver.control.policy import Step, decide, open_actions
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK, Floats, Ints
from solver.model.belief import Belief, Draws
from solver.model.legs import Point
from solver.model.parameters import State
from solver.model.problem import Problem
from solver.model.protocol import Rules
from solver.simulation.outcomes import forecast

_MOST_BINS = 60
_RANGE_PENALTY = 0.1
"""A further range must save this much cost, summed over its bins, to be worth a line."""


class DoseRange(NamedTuple):
    cd4_from: float
    cd4_below: float
    dose: float


def slot_rule(advice: Advice) -> list[DoseRange]:
    """Return the dose for each range of CD4 after the next injection, if a slot follows it."""
    if len(advice.course) < 2 or advice.course[0].dose == 0 or advice.course[1].slot == 1:
        return []
    injection, slot = advice.course[:2]
    problem = advice.values.problem
    levels = _responses(problem, injection, slot.day).sum(axis=1)
    edges = _bin_edges(levels.min(), 1.15 * levels.max())
    states = states_after(problem, injection, slot.day, (edges[:-1] + edges[1:]) / 2)
    start = injection.day if injection.slot == 1 else advice.opening.cycle_start
    starts, doses = advice.opening.starts, problem.action_doses
    decisions = (
        decide(advice.values, state, slot.day, slot.slot, start, starts=starts) for state in states
    )
    costs = np.array([[d.costs.get(dose, np.inf) for dose in doses] for d in decisions])
    # The rule must agree with the schedule where the schedule applies.
    costs[np.searchsorted(edges, slot.state.cd4, side="right") - 1, doses != slot.dose] = np.inf

    actions = _fewest_ranges(costs)
    bounds = [0, *(np.flatnonzero(np.diff(actions)) + 1), len(actions)]
    return [
        DoseRange(float(edges[low]), float(edges[high]), float(doses[actions[low]]))
        for low, high in pairwise(bounds)
    ]


def states_after(problem: Problem, injection: Step, day: int, levels: Floats) -> list[State]:
    """Return the states behind CD4 levels on a later day. A higher one had a longer response."""
    responses = _responses(problem, injection, day)
    totals = responses.sum(axis=1)
    order = np.argsort(totals)
    shares = np.interp(levels, totals[order], (responses[:, 1] / totals)[order])
    return list(map(State, levels * (1 - shares), levels * shares))


def _responses(problem: Problem, injection: Step, day: int) -> Floats:
    """Return the states on a later day, for effects that last from no time to the week."""
    effects = np.linspace(0, WEEK, 57)
    rates = np.tile(problem.parameters.rates, (len(effects), 1))
    states = np.tile(injection.state, (len(effects), 1))
    given_on, slot, dose, _ = injection
    draws = Draws(given_on, rates, states, slot, dose, effects, last_injection=given_on)
    return forecast(problem, Belief(problem.parameters, draws), day).states


def _bin_edges(low: float, high: float) -> Floats:
    width = 10 * math.ceil((high - low) / _MOST_BINS / 10)
    return width * np.arange(math.floor(low / width), math.ceil(high / width) + 1, dtype=float)


def _fewest_ranges(costs: Floats) -> list[int]:
    """Return each bin's action, with the least total of costs and penalties (Viterbi)."""
    totals = costs.copy()
    for row in range(1, len(totals)):
        totals[row] += np.minimum(totals[row - 1], totals[row - 1].min() + _RANGE_PENALTY)
    actions = [int(np.argmin(totals[-1]))]
    for total in totals[-2::-1]:
        stays = total[actions[-1]] <= total.min() + _RANGE_PENALTY
        actions.append(actions[-1] if stays else int(np.argmin(total)))
    return actions[::-1]


def policy_grid(
    values: ValueFunction, slot: int, days: Sequence[int], cycles: Sequence[int], levels: Floats
) -> Floats:
    """Return the tables' cost of each choice, as [level, day, action].

    It is infinite where a choice is not open, or where a cycle would not start. A later slot is
    taken to follow the highest dose, given at the threshold.
    """
    problem = values.problem
    protocol, parameters = problem.protocol, problem.parameters
    states = [parameters.at_rest(level) for level in levels]
    if slot > 1:
        before = Step(1, slot - 1, protocol.doses[-1], parameters.at_rest(protocol.threshold))
        states = states_after(problem, before, 1 + WEEK, levels)
    rules = problem.undated_rules
    costs = _costs(rules, values._tables, slot, np.array(days), np.array(cycles), np.array(states))
    if slot == 1:
        costs[levels > protocol.threshold] = np.inf
    return costs


@kernel
def _costs(
    rules: Rules, tables: Tables, slot: int, days: Ints, cycles: Ints, states: Floats
) -> Floats:
    costs = np.full((len(states), len(days), len(tables.doses)), np.inf)
    for row, (resting, proliferating) in enumerate(states):
        for column, day in enumerate(days):
            point = Point(day, slot, cycles[column], day, day, resting, proliferating)
            for action in range(*open_actions(rules, len(tables.doses), point)):
                table = stage_offset(tables, rules.slots, point.cycle)
                table += table_of(tables.doses, slot, action)
                left = rules.horizon - day
                costs[row, column, action] = cost_at(tables, table, resting, proliferating, left)
    return costs
