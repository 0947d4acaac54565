"""The model by matrix exponential. The baselines share nothing with the solver but the problem."""

import numpy as np
from scipy.linalg import expm

from solver import Parameters, Problem
from solver.model import Floats

SUBSTEPS = 16


def generator(parameters: Parameters, slot: int, dose: float) -> Floats:
    """The matrix of the system in (R, P, 1)."""
    p = parameters
    pi = p.pi * np.exp(p.beta[slot - 1] * (dose / 10) ** 0.25)
    return np.array([[-(p.mu_r + pi), 2 * p.rho, p.lambda_], [pi, -(p.mu_p + p.rho), 0], [0, 0, 0]])


def one_day(
    problem: Problem, states: Floats, first_half: Floats, second_half: Floats, decay: float
) -> tuple[Floats, Floats]:
    """States [n, 2] a day later, and ∫ e^(−decay t) 1{CD4 < threshold} dt over that day."""
    below = np.zeros(len(states))
    steps = [expm(matrix / SUBSTEPS) for matrix in (first_half, second_half)]
    for substep in range(SUBSTEPS):
        step = steps[2 * substep // SUBSTEPS]
        later = states @ step[:2, :2].T + step[:2, 2]
        ends = np.sort([states.sum(axis=1), later.sum(axis=1)], axis=0)
        share = (problem.protocol.threshold - ends[0]) / np.maximum(ends[1] - ends[0], 1e-12)
        below += np.exp(-decay * (substep + 0.5) / SUBSTEPS) * share.clip(0, 1) / SUBSTEPS
        states = later
    return states, below


def bilinear(first: Floats, second: Floats, x: Floats, y: Floats) -> tuple[np.ndarray, Floats]:
    """Flat indices [n, 4] and weights [n, 4] of points on the grid `first` × `second`."""

    def place(nodes: Floats, values: Floats) -> tuple[np.ndarray, Floats]:
        position = np.interp(values, nodes, np.arange(len(nodes)))
        low = np.minimum(position.astype(int), max(len(nodes) - 2, 0))
        sides = np.stack([low, np.minimum(low + 1, len(nodes) - 1)], axis=1)
        return sides, np.stack([1 - (position - low), position - low], axis=1)

    (rows, row_weights), (columns, column_weights) = place(first, x), place(second, y)
    indices = rows[:, :, None] * len(second) + columns[:, None, :]
    weights = row_weights[:, :, None] * column_weights[:, None, :]
    return indices.reshape(-1, 4), weights.reshape(-1, 4)
