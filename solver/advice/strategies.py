"""The optimal policy and the fixed protocols, each played from where an advice stands."""

import numpy as np

from solver.advice.next_decision import Advice
from solver.model.belief import Draws
from solver.model.problem import MAX_SLOTS, SKIP
from solver.simulation.outcomes import Outcomes, outcomes_of
from solver.simulation.playing import FROM_TABLES, Runs, Strategy, play_strategy

OPTIMAL = "optimal"
COMPARATORS = (
    "full_cycles_high",
    "full_cycles_low",
    "single_high",
    "full_then_single",
    "quarterly_visits",
)


def simulate(
    advice: Advice, strategy: str = OPTIMAL, *, runs: int, seed: int = 0, band: bool = False
) -> Outcomes:
    """Play the optimal policy or one of COMPARATORS, from where the advice stands."""
    if strategy not in (OPTIMAL, *COMPARATORS):
        raise ValueError(f"strategy must be {OPTIMAL} or one of {', '.join(COMPARATORS)}")
    problem, plan = advice.values.problem, _strategy(advice, strategy)

    def play(patients: Draws, batch: Runs) -> None:
        play_strategy(problem.rules, advice.values._tables, patients, plan, batch)

    cycles = (problem.rules.horizon - advice.belief.day) // problem.rules.gap + 2
    return outcomes_of(problem, advice.belief, play, cycles * problem.rules.slots, runs, seed, band)


def _strategy(advice: Advice, name: str) -> Strategy:
    problem, opening = advice.values.problem, advice.opening
    high = len(problem.protocol.doses)
    full, single = [high] * MAX_SLOTS, [high, SKIP, SKIP]
    actions = {
        OPTIMAL: [[FROM_TABLES] * MAX_SLOTS] * 2,
        "full_cycles_high": [full, full],
        "full_cycles_low": [[1] * MAX_SLOTS] * 2,
        "single_high": [single, single],
        "full_then_single": [full, single],
        "quarterly_visits": [full, full],
    }[name]
    # The look-ahead's course holds only for the state that it was found from.
    steps = advice.course if advice.belief.is_certain else advice.course[:1]
    script = [step.dose for step in steps] if name == OPTIMAL else []
    at_visits = name == "quarterly_visits"
    day = advice.course[0].day if advice.course else problem.rules.horizon
    return Strategy(
        np.array(actions),
        np.searchsorted(problem.action_doses, script),
        at_visits,
        opening.earliest if at_visits else day,
        opening.slot,
        opening.cycle,
        opening.cycle_start,
    )
