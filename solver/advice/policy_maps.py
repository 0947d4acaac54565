"""The policy at one slot, over a grid of days and CD4 levels."""

from collections.abc import Sequence

import numpy as np

from solver._jit import kernel
from solver.advice.dose_ranges import states_after
from solver.control.grid import Tables, locate, stage_offset, table_of
from solver.control.look_ahead import open_actions
from solver.control.policy import Step
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK, Floats, Ints
from solver.model.legs import Point
from solver.model.protocol import Rules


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
                node, share = locate(tables.nodes, tables.axes, table, resting, proliferating)
                low, high = tables.costs[table, node : node + 2, rules.horizon - day]
                costs[row, column, action] = low + share * (high - low)
    return costs
