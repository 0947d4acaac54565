"""The dynamic program: one sweep back from the horizon.

With m days left, the cost of action a at slot n in state x is

    Q[n, a](x, m) = injection(a) + E_τ[ time below + e^(−α k) min_a′ Q[n′, a′](x′, m − k) ]

where a leg of k days leads from x to x′ at the next slot n′. Legs do not depend on the date, so
they are followed once. A new cycle is at least a gap away, so a whole block of days can be updated
together, from the last slot to the first; days are the contiguous axis, and those loops vectorise.

Where cycles differ, each stage is swept in turn from the last, and leads into the one after it.
The calendar then prices each start that must wait, and rules out each slot that cannot be given.
"""

import math

import numpy as np

from solver._jit import helper, kernel
from solver.control.grid import (
    Stage,
    Tables,
    build_grid,
    cost_at,
    durations,
    first_action,
    stages_of,
    table_of,
)
from solver.control.transitions import Transitions, follow_legs
from solver.control.value_function import COST_STEP, ValueFunction
from solver.model.basics import SKIP, WEEK, Floats, Ints
from solver.model.calendar import Calendar, Scope
from solver.model.flow import protected_flow
from solver.model.legs import Dynamics, follow_leg
from solver.model.problem import Problem
from solver.model.protocol import Rules
from solver.model.timing import routine_visits

DEFAULT_NODES = 192
_FORBIDDEN = 100_000.0
"""The cost of a dose that cannot be given. Any skip is cheaper."""


def solve(problem: Problem, nodes: int = DEFAULT_NODES) -> ValueFunction:
    """Find the value function.

    Args:
        problem: The patient, protocol and objective.
        nodes: The states in each table. Time and memory are linear in it.

    >>> from solver import Parameters
    >>> solve(Problem(Parameters(lambda_=2.55, rho=2.06)), nodes=48).nodes
    48
    """
    if nodes < 16:
        raise ValueError("nodes must be at least 16")
    stages, doses = stages_of(problem), problem.action_doses
    grids = [build_grid(problem, nodes, stage.cycle) for stage in stages]
    all_nodes = np.concatenate([grid.nodes for grid, _ in grids])
    axes = np.concatenate([grid.axes for grid, _ in grids])
    costs = np.zeros((*all_nodes.shape, _days_in(problem, stages[0])), np.float32)
    quadrature = durations(problem.parameters.eta, strata_for(problem, nodes))
    each = len(all_nodes) // len(stages)
    shape = (each, nodes, len(quadrature.days))
    moves = Transitions(
        np.zeros(shape, np.int32),
        np.zeros(shape, np.float32),
        np.zeros((*shape, len(doses)), np.int32),
        np.zeros((*shape, len(doses)), np.float32),
    )
    # A closed day would tie a leg to its date. `waiting` and the look-ahead account for those.
    rules = problem.undated_rules
    closures = _delays(problem, 1, Scope.INJECTION)

    for index, stage in reversed(list(enumerate(stages))):
        onward, states = slice(index * each, None), grids[index][1]
        tables = Tables(doses, all_nodes[onward], axes[onward], costs[onward], stage.cycle)
        days = _days_in(problem, stage)
        follow_legs(rules, problem.patient, tables, states, quadrature, days, moves)
        waits = _delays(problem, stage.allowed_from, Scope.START)
        _sweep(rules, problem.patient, tables, states, moves, days, waits, closures)
    return ValueFunction(problem, Tables(doses, all_nodes, axes, costs, stages[0].cycle))


def _days_in(problem: Problem, stage: Stage) -> int:
    return problem.rules.horizon - stage.first_day + 1


def strata_for(problem: Problem, nodes: int) -> int:
    """Return the strata for early endings: more if they are likely, and more on a finer grid."""
    early = -math.expm1(-problem.parameters.eta * WEEK)
    return max(2, round(math.sqrt(nodes / DEFAULT_NODES) * (4 + 20 * early)))


@kernel
def _sweep(
    rules: Rules,
    patient: Dynamics,
    tables: Tables,
    states: Floats,
    legs: Transitions,
    days: int,
    waits: Ints,
    closures: Ints,
) -> None:
    """Add to each leg's own cost the expected cost of the best decision at its end.

    It fills the first stage of `tables`, for fewer than `days` days left.
    """
    doses, nodes, costs = tables.doses, tables.nodes, tables.costs
    flat = costs.reshape(-1)
    # Whole vectors, so that no day is left to a scalar remainder loop.
    block = rules.gap // 32 * 32 if rules.gap >= 32 else 24
    total = np.empty(block, np.float32)
    # A row for the least cost after each choice. In place, it would compile to slow masked stores.
    best = np.full(len(doses) * block, np.inf, np.float32)
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    index, stride = np.uint64, np.uint64(costs.shape[2])
    scratch = np.empty((2, rules.horizon + 1))

    for cycles in range(1, days + WEEK * (rules.slots - 1), block):
        for slot in range(rules.slots, 0, -1):
            # A block is a run of cycle starts; each later slot has a week less left.
            left = cycles - WEEK * (slot - 1)
            first, stop = max(left, 1), min(left + block, days)
            if first >= stop:
                continue
            first_choice = first_action(slot % rules.slots + 1)
            for action in range(first_action(slot), len(doses)):
                table = table_of(doses, slot, action)
                for node in range(nodes.shape[1]):
                    own = index((table * nodes.shape[1] + node) * costs.shape[2] + first)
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

            if slot == 1:
                _delay_starts(rules, patient, tables, states, waits, first, stop, scratch)
            else:
                _forbid_slots(rules, tables, slot, closures, first, stop)


@helper
def _delay_starts(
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
def _forbid_slots(
    rules: Rules, tables: Tables, slot: int, closures: Ints, first: int, stop: int
) -> None:
    """Rule out the doses of a later slot whose whole window is closed."""
    for left in range(first, stop):
        if closures[left] > rules.visit_window:
            for action in range(1, len(tables.doses)):
                for node in range(tables.nodes.shape[1]):
                    tables.costs[table_of(tables.doses, slot, action), node, left] = _FORBIDDEN


def _delays(problem: Problem, allowed_from: int, scope: Scope) -> Ints:
    """Return, for each number of days left, how long a start or an injection must wait.

    The tables' legs are not tied to weekdays, so only dated bars count.
    """
    horizon = problem.rules.horizon
    days = np.arange(horizon + 1)
    barred = Calendar(bars=problem.protocol.calendar.bars).scopes(horizon + 1)
    is_free = (days >= allowed_from) & (barred < scope)
    next_free = np.minimum.accumulate(np.where(is_free, days, horizon)[::-1])
    return np.asarray(next_free - days[::-1])
