"""The policy at one slot, over a grid of days and CD4 levels."""

from collections.abc import Sequence

import numpy as np

from solver._jit import kernel
from solver.advice.dose_ranges import states_after
from solver.control.grid import Tables
from solver.control.look_ahead import tabulated
from solver.control.policy import Step
from solver.control.value_function import ValueFunction
from solver.model.basics import WEEK, Floats, Ints
from solver.model.legs import Point
from solver.model.protocol import Rules


def policy_grid(
    values: ValueFunction, slot: int, days: Sequence[int], cycles: Sequence[int], levels: Floats
) -> Floats:
    """[level, day]: the tables' dose, with 0 to skip, and NaN where a cycle would not start.

    A later slot is taken to follow the highest dose, given at the threshold.
    """
    problem = values.problem
    protocol, parameters = problem.protocol, problem.parameters
    states = [parameters.at_rest(level) for level in levels]
    if slot > 1:
        before = Step(1, slot - 1, protocol.doses[-1], parameters.at_rest(protocol.threshold))
        states = states_after(problem, before, 1 + WEEK, levels)
    rules = problem.undated_rules
    doses = _doses(rules, values._tables, slot, np.array(days), np.array(cycles), np.array(states))
    if slot == 1:
        doses[levels > protocol.threshold] = np.nan
    return doses


@kernel
def _doses(
    rules: Rules, tables: Tables, slot: int, days: Ints, cycles: Ints, states: Floats
) -> Floats:
    doses = np.empty((len(states), len(days)))
    for row in range(len(states)):
        for column in range(len(days)):
            day = days[column]
            point = Point(day, slot, cycles[column], day, day, states[row, 0], states[row, 1])
            doses[row, column] = tables.doses[tabulated(rules, tables, point)[0]]
    return doses
