"""Monte Carlo outcomes of the optimal policy, of fixed protocols and of a fixed schedule.

Given one seed, all strategies meet the same patients and the same effect durations, slot by slot.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.advice import Advice
from solver.belief import Belief, Draws, draw_durations
from solver.courses import (
    CELL_DAYS,
    COST,
    DAYS_BELOW,
    FINAL_RESTING,
    FROM_TABLES,
    INJECTIONS,
    TALLY_COLUMNS,
    Runs,
    Strategy,
    play_schedule,
    play_strategy,
)
from solver.forecast import Shot, schedule_rows
from solver.model import MAX_SLOTS, SKIP, WEEK, Floats, Problem

OPTIMAL = "optimal"
COMPARATORS = (
    "full_cycles_high",
    "full_cycles_low",
    "single_high",
    "full_then_single",
    "quarterly_visits",
)

_BATCH = 10_000
_BAND_RUNS = 2_000

Player = Callable[[Draws, Runs], None]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Means over the runs, from the belief's day to the horizon."""

    runs: int
    cost: float
    cost_sd: float
    full_response_cost: float
    mean_cd4: float
    days_below: float
    injections: float
    band: Floats | None
    """[3, day]: the 5%, 50% and 95% points of CD4, over the first 2,000 runs."""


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
    return _outcomes(problem, advice.belief, play, cycles * problem.rules.slots, runs, seed, band)


def simulate_schedule(
    problem: Problem, belief: Belief, schedule: Sequence[Shot], *, runs: int, seed: int = 0
) -> Outcomes:
    """Play injections on fixed days, in order and not before the belief's day."""
    rows = schedule_rows(schedule, problem.rules.horizon)
    if np.any(np.diff(rows[:, 0], prepend=belief.day - 1) <= 0):
        raise ValueError("the schedule's days must ascend, from the belief's day on")

    def play(patients: Draws, batch: Runs) -> None:
        play_schedule(problem.rules, patients, rows, batch)

    return _outcomes(problem, belief, play, len(rows), runs, seed, band=True)


def sample_counts(
    problem: Problem,
    belief: Belief,
    schedule: Sequence[Shot],
    day: int,
    error_sd: float,
    seed: int = 0,
) -> Floats:
    """What a laboratory might report for CD4 on a day, before any dose."""
    rows, rng = schedule_rows(schedule, day), np.random.default_rng(seed)
    durations = draw_durations(rng, problem.parameters.eta, (_BAND_RUNS, len(rows)))

    def play(patients: Draws, batch: Runs) -> None:
        play_schedule(problem.rules._replace(horizon=int(day)), patients, rows, batch)

    cd4 = _play_batch(play, 0, belief, durations, 0).tallies[:, FINAL_RESTING:].sum(axis=1)
    return with_error(cd4, error_sd, rng)


def with_error(cells: Floats, error_sd: float, rng: np.random.Generator) -> Floats:
    return np.maximum(cells**0.25 + rng.normal(0, error_sd, cells.shape), 0) ** 4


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


def _outcomes(
    problem: Problem,
    belief: Belief,
    play: Player,
    opportunities: int,
    runs: int,
    seed: int,
    band: bool,
) -> Outcomes:
    if runs < 1:
        raise ValueError("runs must be at least 1")
    days = problem.rules.horizon - belief.day
    played = partial(_play_batch, play, days)
    full_response = played(belief.central, np.full((1, opportunities), float(WEEK)), 0)

    rng = np.random.default_rng(seed)
    batches = []
    for done in range(0, runs, _BATCH):
        size = min(_BATCH, runs - done)
        durations = draw_durations(rng, problem.parameters.eta, (size, opportunities))
        traced = min(_BAND_RUNS, size) if band and done == 0 else 0
        batch = played(belief, durations, traced)
        batches.append((batch.tallies, batch.daily))

    tallies = np.concatenate([tally for tally, _ in batches])
    means = tallies.mean(axis=0).tolist()
    return Outcomes(
        runs=runs,
        cost=means[COST],
        cost_sd=float(tallies[:, COST].std()),
        full_response_cost=float(full_response.tallies[0, COST]),
        mean_cd4=means[CELL_DAYS] / days,
        days_below=means[DAYS_BELOW],
        injections=means[INJECTIONS],
        band=central_band(batches[0][1]) if band else None,
    )


def _play_batch(play: Player, days: int, belief: Belief, durations: Floats, traced: int) -> Runs:
    size = len(durations)
    draws = np.arange(size) % len(belief.draws.states)
    batch = Runs(draws, durations, np.zeros((size, TALLY_COLUMNS)), np.empty((traced, days + 1)))
    play(belief.draws, batch)
    return batch


def central_band(samples: Floats) -> Floats:
    """The 5%, 50% and 95% points of each column."""
    # Sorting 32-bit rows is vectorised, and several times faster than np.quantile's selection.
    ordered = np.sort(samples.T.astype(np.float32, order="C"))
    ranks = np.rint(np.array([0.05, 0.5, 0.95]) * (len(samples) - 1)).astype(int)
    return ordered[:, ranks].T.astype(float)
