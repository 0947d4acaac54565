"""Where the value function is tabulated, and the quadrature over an effect's duration.

There is one table for each slot and action: the cost of taking that action, by state and by days
left. A flow forgets its fast mode within days, so a table needs only one state axis: the slow
coordinate of the flow that its own action starts.

Cycles differ when their strengths do, or when limits ration them. Each then has a stage with its
own tables. The last stage stands for all later cycles, and the paper's model has only that one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver._jit import helper, kernel
from solver.model.basics import WEEK, Floats
from solver.model.flow import Flow, advance, protected_flow, slow_coordinate, state_of
from solver.model.legs import Dynamics, flow_after
from solver.model.problem import Problem
from solver.model.timing import soonest_start

_HIGHEST_CD4 = 10_000.0
_MOST_STAGES = 8
_MOST_TABLE_DAYS = 90_000
"""The limit over all stages. At the default grid it bounds a value function to about 70 MB."""


class Grid(NamedTuple):
    nodes: Floats
    """[table, node]: ascending slow coordinates."""
    axes: Floats
    """[table, 2]: the weights of R and P in the slow coordinate."""


class Tables(NamedTuple):
    """A value function, as kernels take it: the tables of each stage in turn."""

    doses: Floats
    """[action]"""
    nodes: Floats
    axes: Floats
    costs: NDArray[np.float32]
    """[table, node, days left]: expected cost from the decision on, discounted to its day."""
    first_cycle: int = 1
    """The cycle of the first stage."""


class Durations(NamedTuple):
    """A quadrature over how long an effect lasts. The last node is the full week."""

    days: Floats
    weights: Floats


@lru_cache
def durations(eta: float, strata: int) -> Durations:
    """Return the week itself, and the mean of each stratum of the effects that end early."""
    if eta * WEEK < 1e-6:
        return Durations(np.array([float(WEEK)]), np.array([1.0]))
    # Strata of equal mass under the square root of the density balance width against weight.
    edges = -2 / eta * np.log1p(np.arange(strata) / strata * math.expm1(-eta * WEEK / 2))
    widths = np.diff(edges, append=WEEK)
    weights = -np.exp(-eta * edges) * np.expm1(-eta * widths)
    means = edges + 1 / eta - widths / np.expm1(eta * widths)
    return Durations(np.append(means, WEEK), np.append(weights, math.exp(-eta * WEEK)))


@helper
def table_of(doses: Floats, slot: int, action: int) -> int:
    """Return an action's table. Slot 1 cannot be skipped, so it has none for action 0."""
    return (slot - 1) * len(doses) + action - 1


@helper
def stage_offset(tables: Tables, slots: int, cycle: int) -> int:
    """Return the first table of a cycle's stage."""
    each = slots * len(tables.doses) - 1
    return min(max(cycle - tables.first_cycle, 0) * each, len(tables.nodes) - each)


@helper
def first_action(slot: int) -> int:
    return 1 if slot == 1 else 0


@helper
def locate(
    nodes: Floats, axes: Floats, table: int, resting: float, proliferating: float
) -> tuple[int, float]:
    """Return the node at or below a state, and how far the state is towards the next one."""
    position = axes[table, 0] * resting + axes[table, 1] * proliferating
    low, span = 0, nodes.shape[1] - 1
    while span > 1:
        half = span >> 1
        low += half if nodes[table, low + half] <= position else 0
        span -= half
    share = (position - nodes[table, low]) / (nodes[table, low + 1] - nodes[table, low])
    return low, min(max(share, 0.0), 1.0)


@helper
def cost_at(tables: Tables, table: int, resting: float, proliferating: float, left: int) -> float:
    """Return a table's cost at a state, with so many days left."""
    node, share = locate(tables.nodes, tables.axes, table, resting, proliferating)
    low, high = tables.costs[table, node, left], tables.costs[table, node + 1, left]
    return float(low + share * (high - low))


def build_grid(problem: Problem, size: int, cycle: int) -> tuple[Grid, Floats]:
    """Return a grid of `size` nodes a table, and the state [table, node, 2] of each node.

    Nodes are dense over the states that this patient reaches in cycles begun between the
    equilibrium and the threshold. A few more reach down to no cells and up to the highest count.
    """
    threshold = problem.protocol.threshold
    lowest = np.clip(0.97 * problem.parameters.equilibrium.cd4, 0.05 * threshold, 0.8 * threshold)
    levels = np.array([lowest, 1.01 * threshold, max(_HIGHEST_CD4, 2 * threshold)])
    axes, reach, lines = _measure_reach(
        problem.patient, cycle, problem.action_doses, problem.rules.slots, levels
    )
    low, high, ceiling = reach.T[:, :, None]
    outer = max(size // 12, 3)
    steps = np.arange(outer) / outer
    nodes = np.hstack(
        [
            low * steps,
            low * (high / low) ** np.linspace(0, 1, size - 2 * outer),
            high * (ceiling / high) ** ((steps + 1 / outer) ** 2),
        ]
    )
    return Grid(nodes, axes), lines[:, None, 0] + nodes[:, :, None] * lines[:, None, 1]


@kernel
def _measure_reach(
    patient: Dynamics, cycle: int, doses: Floats, slots: int, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each table's axis, how far cycles begun at `levels` reach on it, and its line.

    The line (a point and a direction) holds the states in which the slot is met after full
    responses to the highest dose. Nodes stand for states on it.
    """
    count = slots * len(doses) - 1
    axes, reach, lines = np.empty((count, 2)), np.empty((count, 3)), np.empty((count, 2, 2))
    rest = protected_flow(patient.rates, 1.0)
    # [level, course, R or P]: course 0 never responds, course 1 always does.
    states = np.empty((3, 2, 2))
    for level in range(3):
        for course in range(2):
            excess = levels[level] - rest.resting - rest.proliferating
            states[level, course, 0], states[level, course, 1] = state_of(rest, excess, 0.0)

    for slot in range(1, slots + 1):
        flow = rest
        for action in range(first_action(slot), len(doses)):
            table = table_of(doses, slot, action)
            flow = flow_after(patient, cycle, slot, doses[action])
            axes[table, 0], axes[table, 1] = flow.inverse, -flow.f * flow.inverse
            reach[table, 0] = min(_along(flow, states[0, 0]), _along(flow, states[0, 1]))
            for level in (1, 2):
                reach[table, level] = max(
                    _along(flow, states[level, 0]), _along(flow, states[level, 1])
                )
            reach[table, 0] = max(reach[table, 0], 0.01 * reach[table, 1])
            low, high = _along(flow, states[0, 1]), _along(flow, states[1, 1])
            for cell in range(2):
                lines[table, 1, cell] = (states[1, 1, cell] - states[0, 1, cell]) / (high - low)
                lines[table, 0, cell] = states[0, 1, cell] - low * lines[table, 1, cell]
        for level in range(3):
            for course in range(2):
                state = states[level, course]
                state[0], state[1] = advance(flow if course else rest, state[0], state[1], 7.0)
    return axes, reach, lines


@helper
def _along(flow: Flow, state: Floats) -> float:
    return slow_coordinate(flow, state[0], state[1])


class Stage(NamedTuple):
    cycle: int
    first_day: int
    """The soonest that the gap lets this cycle start. Its tables hold no earlier day."""
    allowed_from: int
    """The soonest that the limits do, if every cycle before it came as soon as it could."""


def stages_of(problem: Problem) -> list[Stage]:
    rules, cycle = problem.rules, len(problem.starts) + 1
    table_days = rules.slots * len(problem.action_doses) * rules.horizon
    most = min(_MOST_STAGES, max(_MOST_TABLE_DAYS // table_days, 3))
    if not problem.protocol.cycle_limits:
        most = min(most, len(problem.parameters.strengths) - cycle + 1)

    stages = [Stage(cycle, problem.first_start, problem.first_start)]
    while len(stages) < most and (day := stages[-1].allowed_from + rules.gap) < rules.horizon:
        starts = [*problem.starts, *(stage.allowed_from for stage in stages)]
        stages.append(Stage(len(starts) + 1, day, soonest_start(rules, starts)))
    return stages
