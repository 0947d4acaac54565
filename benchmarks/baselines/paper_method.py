"""The reference solver: the iteration W ← 𝔅W of Pasin et al., written plainly.

A state is (γ, n, σ, θ, p, r): the dose in effect (0 for none), the slot, days since that slot,
the study day, and the two cell counts on a regular grid. With K = η and t* the time to a boundary,

    𝔅V(y) = ∫₀^t* e^(−(K+α)t) ℜV(φ(y, t)) dt + e^(−(K+α)t*) 𝔗V(φ(y, t*))
    ℜV(y) = 1{p + r < threshold} / days_per_injection + K V(y with γ = 0)
    𝔗V(y) = the least of (an action's cost + V after it)

The boundaries are Ξ₁, day 1; Ξ₂, the horizon; Ξ₃, a later slot; Ξ₄, a new cycle; and Ξ₅, the end
of the last effect. The corrections of docs/model.md apply: the trapezoid takes every node, the gap
runs between cycle starts, and crossings are located within the day. σ stops counting once the gap
has passed, since nothing depends on it then. W₀ is 0, which like the paper's is a lower bound.
"""

from typing import NamedTuple

import numba
import numpy as np

from benchmarks.baselines.exact_flow import bilinear, generator, one_day
from solver import Problem, State
from solver.model import Floats


class Solution(NamedTuple):
    cost: float
    iterations: int


class Flow(NamedTuple):
    """φ from each (p, r) node, day by day, for one (γ, n). All are [day, node, ...]."""

    corners: np.ndarray
    weights: Floats
    cd4: Floats
    running_cost: Floats
    """The integral of ℜ's first term up to that day."""


def solve(problem: Problem, initial: State, p: Floats, r: Floats) -> Solution:
    protocol, objective = problem.protocol, problem.objective
    doses, slots = (0.0, *protocol.doses), protocol.slots
    injection_costs = [0.0, *(1 + objective.dose_penalty * dose for dose in protocol.doses)]
    jump_rate = problem.parameters.eta
    decay = jump_rate + objective.discount
    last_sigma = protocol.gap - 7 * (slots - 1)

    def is_waiting(gamma: int, n: int) -> bool:
        return gamma == 0 and n == slots

    blocks = [(gamma, n) for gamma in range(len(doses)) for n in range(1, slots + 1)]
    flows = {
        (gamma, n): _flow(
            problem, doses[gamma], n, p, r, protocol.horizon if is_waiting(gamma, n) else 7, decay
        )
        for gamma, n in blocks
    }
    # W[γ, n][σ, node, θ]. It stays 0 at θ = horizon, which is Ξ₂.
    shape = (len(p) * len(r), protocol.horizon + 1)
    w = {b: np.zeros(((last_sigma if is_waiting(*b) else 7) + 1, *shape)) for b in blocks}

    def after_boundary(gamma: int, n: int) -> list[tuple[float, Floats]]:
        """The actions at this block's boundary: their costs, and V after them."""
        if n < slots:  # Ξ₃
            return [(injection_costs[g], w[g, n + 1][0]) for g in range(len(doses))]
        if gamma > 0:  # Ξ₅
            return [(0.0, w[0, n][7])]
        return [(injection_costs[g], w[g, 1][0]) for g in range(1, len(doses))]  # Ξ₄

    iterations, change = 0, np.inf
    while change > 1e-5:
        updated = {}
        for gamma, n in blocks:
            costs, values = zip(*after_boundary(gamma, n), strict=True)
            # Only Ξ₄ waits for CD4 to fall; the others are met whatever it is.
            level = protocol.threshold if is_waiting(gamma, n) else np.inf
            updated[gamma, n] = _apply_b(
                flows[gamma, n], len(w[gamma, n]) - 1, level, jump_rate, decay,
                w[0, n], np.array(costs), np.stack(values),
            )  # fmt: skip
        change = max(np.abs(updated[block] - w[block]).max() for block in blocks)
        w, iterations = updated, iterations + 1

    corners, weights = bilinear(p, r, np.array([initial[1]]), np.array([initial[0]]))
    first_day = min(  # Ξ₁
        injection_costs[g] + w[g, 1][0, corners[0], 1] @ weights[0] for g in range(1, len(doses))
    )
    return Solution(float(np.exp(-objective.discount) * first_day), iterations)


def _flow(
    problem: Problem, dose: float, slot: int, p: Floats, r: Floats, days: int, decay: float
) -> Flow:
    matrix = generator(problem.parameters, slot, dose)
    states = np.stack([np.tile(r, len(p)), np.repeat(p, len(r))], axis=1)
    rows, running_cost = [], np.zeros(len(states))
    for day in range(days + 1):
        rows.append((*bilinear(p, r, states[:, 1], states[:, 0]), states.sum(axis=1), running_cost))
        states, below = one_day(problem, states, matrix, matrix, decay)
        below *= np.exp(-decay * day) / problem.objective.days_per_injection
        running_cost = running_cost + below
    return Flow(*map(np.stack, zip(*rows, strict=True)))


@numba.njit(cache=True)
def _apply_b(
    flow: Flow,
    last_sigma: int,
    level: float,
    jump_rate: float,
    decay: float,
    at_rest: Floats,
    action_costs: Floats,
    after_action: Floats,
) -> Floats:
    """𝔅V on one (γ, n) block, whose boundary is σ = last_sigma with CD4 ≤ level."""
    nodes, horizon = at_rest.shape[1], at_rest.shape[2] - 1
    result = np.zeros((last_sigma + 1, nodes, horizon + 1))
    best, candidate = np.empty(horizon), np.empty(horizon)
    for sigma in range(last_sigma + 1):
        for node in range(nodes):
            t_star = min(last_sigma - sigma, horizon)
            while t_star < horizon and flow.cd4[t_star, node] > level:
                t_star += 1
            value = result[sigma, node]

            for theta in range(horizon):
                value[theta] = flow.running_cost[min(t_star, horizon - theta), node]
            for day in range(t_star + 1 if t_star else 0):
                weight = jump_rate * np.exp(-decay * day) * (1 if 0 < day < t_star else 0.5)
                jumped = at_rest[min(sigma + day, len(at_rest) - 1)]
                _add_interpolated(value, weight, jumped, flow, day, node)

            best[:] = np.inf
            for action in range(len(action_costs)):
                candidate[:] = action_costs[action]
                _add_interpolated(candidate, 1.0, after_action[action], flow, t_star, node)
                np.minimum(best, candidate, best)
            discount = np.exp(-decay * t_star)
            for theta in range(horizon - t_star):
                value[theta] += discount * best[theta]
    return result


@numba.njit(cache=True)
def _add_interpolated(
    total: Floats, weight: float, values: Floats, flow: Flow, day: int, node: int
) -> None:
    """For every θ, add weight × V at φ(node, day) on day θ + day."""
    for corner in range(4):
        share = weight * flow.weights[day, node, corner]
        later = values[flow.corners[day, node, corner], day:-1]
        for theta in range(len(later)):
            total[theta] += share * later[theta]
