"""The optimal policy and the fixed protocols, as players of simulated courses."""

from collections.abc import Sequence

import numpy as np

from solver.control.value_function import ValueFunction
from solver.model.basics import MAX_SLOTS, NEVER, SKIP
from solver.model.belief import Draws
from solver.model.history import Opening
from solver.model.problem import Problem
from solver.model.timing import room_for_starts
from solver.simulation.outcomes import Player
from solver.simulation.playing import FROM_TABLES, Runs, Strategy, play_strategy

OPTIMAL, NO_MORE = "optimal", "no_more"
COMPARATORS = (
    "full_cycles_high",
    "full_cycles_low",
    "single_high",
    "full_then_single",
    "quarterly_visits",
)
"""The names of the fixed protocols that `simulate` can play."""


def player(
    values: ValueFunction, name: str, opening: Opening, day: int, script: Sequence[float] = ()
) -> Player:
    """Return a strategy whose first decision is on `day`. It opens with the doses of `script`."""
    problem = values.problem
    high = len(problem.protocol.doses)
    full, single = [high] * MAX_SLOTS, [high, SKIP, SKIP]
    actions = {
        OPTIMAL: [[FROM_TABLES] * MAX_SLOTS] * 2,
        NO_MORE: [[SKIP] * MAX_SLOTS] * 2,
        "full_cycles_high": [full, full],
        "full_cycles_low": [[1] * MAX_SLOTS] * 2,
        "single_high": [single, single],
        "full_then_single": [full, single],
        "quarterly_visits": [full, full],
    }[name]
    at_visits = name == "quarterly_visits"
    strategy = Strategy(
        np.array(actions),
        np.searchsorted(problem.action_doses, script),
        at_visits,
        opening.earliest if at_visits else NEVER if name == NO_MORE else day,
        opening.slot,
        opening.cycle,
        opening.cycle_start,
        room_for_starts(problem.rules, opening.starts),
    )

    def play(patients: Draws, batch: Runs) -> None:
        play_strategy(problem.rules, values._tables, patients, strategy, batch)

    return play


def opportunities(problem: Problem, day: int) -> int:
    """Return the most slots that can fall from a day on."""
    return ((problem.rules.horizon - day) // problem.rules.gap + 2) * problem.rules.slots
