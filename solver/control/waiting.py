"""What the calendar does to the tables: a start that must wait, and a slot that cannot be given."""

import math

import numpy as np

from solver._jit import helper
from solver.control.grid import Tables, cost_at, first_action, table_of
from solver.control.value_function import COST_STEP
from solver.model.basics import Floats, Ints
from solver.model.calendar import Calendar, Scope
from solver.model.flow import protected_flow
from solver.model.legs import Dynamics, follow_leg
from solver.model.problem import Problem
from solver.model.protocol import Rules
from solver.model.timing import routine_visits

_FORBIDDEN = 100_000.0
"""The cost of a dose that cannot be given. Any skip is cheaper."""


@helper
def delay_starts(
    rules: Rules,
    patient: Dynamics,
    tables: Tables,
    states: Floats,
    waits: Ints,
    first: int,
    stop: int,
    scratch: Floats,
) -> None:
    """Price the wait and then the start, where a start must wait, for `first` to `stop` days left.

    The tables do not know the last injection, so it is taken to be a gap ago.
    """
    longest = 0
    for left in range(first, stop):
        longest = max(longest, waits[left])
    if longest == 0:
        return
    doses, nodes, costs = tables.doses, tables.nodes, tables.costs
    rest, cd4, burden = protected_flow(patient.rates, 1.0), scratch[0], scratch[1]
    step = math.exp(-rules.discount)
    for action in range(first_action(1), len(doses)):
        table = table_of(doses, 1, action)
        for node in range(nodes.shape[1]):
            resting, proliferating = states[table, node, 0], states[table, node, 1]
            follow_leg(
                rules, patient, rest, rest, resting, proliferating, 0.0, -rules.gap, 0, longest,
                False, cd4,
            )  # fmt: skip
            burden[0], weight = 0.0, math.sqrt(step) / rules.days_per_injection
            for day in range(longest):
                level = max(0.5 * (cd4[day] + cd4[day + 1]), 1.0)
                burden[day + 1] = burden[day]
                if level < rules.threshold:
                    depth = math.log(rules.threshold / level)
                    burden[day + 1] += weight * (1 + rules.shortfall_weight * depth)
                weight *= step

            for left in range(first, stop):
                wait = waits[left]
                if wait == 0:
                    continue
                cost = burden[wait] + routine_visits(rules, -rules.gap, 0, wait)[1]
                if wait < left:
                    ratio = cd4[wait] / max(cd4[0], 1.0)
                    later = cost_at(
                        tables, table, ratio * resting, ratio * proliferating, left - wait
                    )
                    cost += math.exp(-rules.discount * wait) * later
                costs[table, node, left] = np.rint(cost / COST_STEP) * COST_STEP


@helper
def forbid_slots(
    rules: Rules, tables: Tables, slot: int, closures: Ints, first: int, stop: int
) -> None:
    """Rule out the doses of a later slot whose whole window is closed."""
    for left in range(first, stop):
        if closures[left] > rules.visit_window:
            for action in range(1, len(tables.doses)):
                for node in range(tables.nodes.shape[1]):
                    tables.costs[table_of(tables.doses, slot, action), node, left] = _FORBIDDEN


def delays(problem: Problem, allowed_from: int, scope: Scope) -> Ints:
    """Return, for each number of days left, how long a start or an injection must wait.

    The tables' legs are not tied to weekdays, so only dated bars count.
    """
    horizon = problem.rules.horizon
    days = np.arange(horizon + 1)
    barred = Calendar(bars=problem.protocol.calendar.bars).scopes(horizon + 1)
    is_free = (days >= allowed_from) & (barred < scope)
    next_free = np.minimum.accumulate(np.where(is_free, days, horizon)[::-1])
    return np.asarray(next_free - days[::-1])
