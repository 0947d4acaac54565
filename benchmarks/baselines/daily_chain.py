"""The problem as a Markov chain with daily steps, for QuantEcon's `backward_induction`.

It gets the solver's good coordinates: the slow coordinate of the resting flow, on a geometric grid
over just the range that the patient reaches, and three nodes of the proliferating share, which are
dropped once the fast mode has died. A phase is (days since the cycle began, dose in effect).
"""

from collections.abc import Iterator

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse
from scipy.linalg import expm

from benchmarks.baselines.exact_flow import bilinear, generator, one_day
from solver import Problem, State
from solver.model import Floats

Phase = tuple[int, float]


class DailyChain:
    def __init__(self, problem: Problem, initial: State, nodes: int) -> None:
        self.problem, self.initial = problem, initial
        parameters, protocol = problem.parameters, problem.protocol
        self.rest = generator(parameters, 1, 0)
        rates, left_vectors = np.linalg.eig(self.rest[:2, :2].T)
        slow = left_vectors[:, np.argmax(rates)]
        self.axis = slow / slow[0]

        peak = np.array([protocol.threshold, 0, 1])
        shares = [parameters.equilibrium.proliferating / parameters.equilibrium.cd4]
        for slot in range(1, protocol.slots + 1):
            peak = expm(7 * generator(parameters, slot, protocol.doses[-1])) @ peak
            shares.append(peak[1] / peak[:2].sum())
        lowest = min(self.axis @ parameters.equilibrium, self.axis @ initial)
        self.levels = np.geomspace(0.98 * lowest, 1.1 * self.axis @ peak[:2], nodes)
        self.shares = np.linspace(min(shares), max(shares), 3)

        self.offsets: dict[Phase, int] = {}
        self.size = 0
        for clock in range(1, protocol.gap + 1):
            can_be_dosed = clock < 7 * protocol.slots and clock % 7 > 0
            for dose in (0.0, *protocol.doses) if can_be_dosed else (0.0,):
                self.offsets[clock, dose] = self.size
                self.size += nodes * len(self._shares_at(clock))
        self.program = self._program()

    def solve(self) -> float:
        """The optimal cost. This is the part that is timed."""
        values, _ = backward_induction(self.program, self.problem.protocol.horizon - 1)
        return float(-values[0, self.size] * self.program.beta)

    def _shares_at(self, clock: int) -> Floats:
        return self.shares if clock <= 7 * self.problem.protocol.slots + 3 else self.shares[:1]

    def _choices(self) -> Iterator[tuple[np.ndarray, Floats, int, float, bool]]:
        """States' indices and counts, the clock and dose for the coming day, and if it is new."""
        protocol = self.problem.protocol
        for (clock, in_effect), offset in self.offsets.items():
            shares = np.tile(self._shares_at(clock), len(self.levels))
            mix = np.stack([1 - shares, shares], axis=1)
            levels = np.repeat(self.levels, len(self._shares_at(clock)))
            states = mix * (levels / (mix @ self.axis))[:, None]
            indices = offset + np.arange(len(states))
            starts = (states.sum(axis=1) <= protocol.threshold) & (clock == protocol.gap)
            yield indices[~starts], states[~starts], clock, in_effect, False
            for dose in protocol.doses:
                if clock == protocol.gap:
                    yield indices[starts], states[starts], 0, dose, True
                elif clock % 7 == 0 and clock < 7 * protocol.slots:
                    yield indices, states, clock, dose, True
        for dose in protocol.doses:  # Day 1 has a state of its own.
            yield np.array([self.size]), np.array([self.initial], dtype=float), 0, dose, True

    def _program(self) -> DiscreteDP:
        problem, objective = self.problem, self.problem.objective
        ends_today = -np.expm1(-problem.parameters.eta)
        owners, actions, rewards, transitions = [], [], [], []
        for indices, states, clock, dose, is_new in self._choices():
            dosed = generator(problem.parameters, clock // 7 + 1, dose) if dose else self.rest
            carried = dose if (clock + 1) % 7 else 0.0
            branches = [(1 - ends_today, dosed, carried), (ends_today, self.rest, 0.0)]
            reward = np.full(len(states), -(1 + objective.dose_penalty * dose) * is_new, float)
            moves = sparse.csr_matrix((len(states), self.size + 1))
            for chance, afternoon, left in branches if dose else [(1.0, self.rest, 0.0)]:
                later, below = one_day(problem, states, dosed, afternoon, objective.discount)
                reward -= chance * below / objective.days_per_injection
                moves += chance * self._onto_grid(
                    later, (min(clock + 1, problem.protocol.gap), left)
                )
            owners.append(indices)
            action = problem.protocol.doses.index(dose) + 1 if is_new else 0
            actions.append(np.full(len(states), action))
            rewards.append(reward)
            transitions.append(moves)

        owner, action_of = np.concatenate(owners), np.concatenate(actions)
        order = np.lexsort((action_of, owner))
        matrix = sparse.vstack(transitions, format="csr")[order]
        matrix.eliminate_zeros()
        discount = np.exp(-objective.discount)
        return DiscreteDP(
            np.concatenate(rewards)[order], matrix, discount, owner[order], action_of[order]
        )

    def _onto_grid(self, states: Floats, phase: Phase) -> sparse.csr_matrix:
        shares = states[:, 1] / states.sum(axis=1)
        nodes, weights = bilinear(
            self.levels, self._shares_at(phase[0]), states @ self.axis, shares
        )
        rows = np.repeat(np.arange(len(states)), 4)
        entries = (weights.ravel(), (rows, self.offsets[phase] + nodes.ravel()))
        return sparse.csr_matrix(entries, shape=(len(states), self.size + 1))
