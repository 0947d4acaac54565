"""What simulated courses show: forecasts under a fixed schedule, and mean outcomes over many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from solver.control.value_function import ValueFunction
from solver.model.basics import MAX_SLOTS, NEVER, SKIP, WEEK, Floats
from solver.model.belief import Belief, draw_durations
from solver.model.history import Opening
from solver.model.problem import Problem
from solver.model.protocol import Protocol
from solver.model.timing import room_for_starts
from solver.simulation import playing
from solver.simulation.playing import (
    COST,
    DAYS_BELOW,
    FINAL_RESTING,
    FROM_TABLES,
    Player,
    Strategy,
    play_batch,
    play_schedule,
)

Shot = tuple[int, int, float]
"""An injection to come: day, slot and dose."""


class Forecast(NamedTuple):
    daily: Floats
    """[draw, day]: CD4 from the belief's day to the last, both included."""
    states: Floats
    """[draw, 2] on the last day."""
    costs: Floats
    days_below: Floats


def forecast(
    problem: Problem,
    belief: Belief,
    until: int,
    schedule: Sequence[Shot] = (),
    *,
    is_traced: bool = True,
    durations: Floats | None = None,
) -> Forecast:
    """Follow every draw to a day. Without `is_traced`, `daily` is empty and the rest is quicker.

    `durations`[draw, injection] replaces the full weeks.
    """
    rows, count = schedule_rows(schedule, until), len(belief.draws.states)
    luck = np.full((count, len(rows)), float(WEEK)) if durations is None else durations
    play = partial(play_schedule, problem.rules._replace(horizon=int(until)), rows)
    _, _, tally, daily = play_batch(play, until - belief.day, belief, luck, count * is_traced)
    return Forecast(daily, tally[:, FINAL_RESTING:], tally[:, COST], tally[:, DAYS_BELOW])


def moved_on(belief: Belief, day: int) -> Belief:
    """Return the belief on a later day, with nothing given or measured on the way."""
    if day == belief.day:
        return belief
    problem = Problem(belief.parameters, Protocol(slots=1))
    draws = belief.draws._replace(
        day=int(day),
        states=forecast(problem, belief, day, is_traced=False).states.copy(),
        effect_left=np.maximum(belief.draws.effect_left - (day - belief.day), 0),
    )
    return replace(belief, draws=draws)


def schedule_rows(schedule: Sequence[Shot], until: int) -> Floats:
    return np.array([shot for shot in schedule if shot[0] < until], dtype=float).reshape(-1, 3)


OPTIMAL, NO_MORE = "optimal", "no_more"
COMPARATORS = (
    "full_cycles_high",
    "full_cycles_low",
    "single_high",
    "full_then_single",
    "quarterly_visits",
)
"""The names of the fixed protocols that `simulate` can play."""
_BATCH = 10_000
_BAND_RUNS = 2_000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Means over the runs, from the belief's day to the horizon. `simulate` gives them.

    >>> from solver import Parameters, advise, simulate, solve
    >>> patient = Parameters(lambda_=2.55, rho=2.06, eta=0)
    >>> simulate(advise(solve(Problem(patient)), Belief.known(patient)), runs=1).injections
    3.0
    """

    runs: int
    cost: float
    cost_sd: float
    full_response_cost: float
    mean_cd4: float
    days_below: float
    injections: float
    band: Floats | None
    """[3, day]: the 5%, 50% and 95% points of CD4, over the first 2,000 runs."""
    visits: float = 0.0
    """Days at the clinic, for injections and routine counts."""


def simulate_schedule(
    problem: Problem, belief: Belief, schedule: Sequence[Shot], *, runs: int, seed: int = 0
) -> Outcomes:
    """Play injections on fixed days, in order and not before the belief's day."""
    rows = schedule_rows(schedule, problem.rules.horizon)
    if np.any(np.diff(rows[:, 0], prepend=belief.day - 1) <= 0):
        raise ValueError("the schedule's days must ascend, from the belief's day on")
    play = partial(playing.play_schedule, problem.rules, rows)
    return outcomes_of(problem, belief, play, len(rows), runs, seed, band=True)


def sample_counts(
    problem: Problem, belief: Belief, schedule: Sequence[Shot], day: int, seed: int = 0
) -> Floats:
    """Return what a laboratory might report for CD4 on a day, before any dose."""
    rows, rng = schedule_rows(schedule, day), np.random.default_rng(seed)
    durations = draw_durations(rng, problem.parameters.eta, (_BAND_RUNS, len(rows)))
    play = partial(playing.play_schedule, problem.rules._replace(horizon=int(day)), rows)
    cd4 = play_batch(play, 0, belief, durations, 0).tallies[:, playing.FINAL_RESTING :].sum(axis=1)
    return with_error(cd4, belief.error_sd, rng)


def with_error(cells: Floats, error_sd: float, rng: np.random.Generator) -> Floats:
    return np.maximum(cells**0.25 + rng.normal(0, error_sd, cells.shape), 0) ** 4


def outcomes_of(
    problem: Problem,
    belief: Belief,
    play: Player,
    opportunities: int,
    runs: int,
    seed: int,
    band: bool,
    stratified: bool = False,
) -> Outcomes:
    """Play so many courses, taking the belief's draws in turn, and return their means."""
    if runs < 1:
        raise ValueError("runs must be at least 1")
    days = problem.rules.horizon - belief.day
    played = partial(play_batch, play, days)
    full_response = played(belief.central, np.full((1, opportunities), float(WEEK)), 0)

    rng = np.random.default_rng(seed)
    batches = []
    for done in range(0, runs, _BATCH):
        size = min(_BATCH, runs - done)
        durations = draw_durations(rng, problem.parameters.eta, (size, opportunities), stratified)
        traced = min(_BAND_RUNS, size) if band and done == 0 else 0
        # The durations are dropped, since those of all batches can take hundreds of megabytes.
        batches.append(played(belief, durations, traced)._replace(durations=np.empty(0)))

    tallies = np.concatenate([batch.tallies for batch in batches])
    means = tallies.mean(axis=0).tolist()
    return Outcomes(
        runs=runs,
        cost=means[playing.COST],
        cost_sd=float(tallies[:, playing.COST].std()),
        full_response_cost=float(full_response.tallies[0, playing.COST]),
        mean_cd4=means[playing.CELL_DAYS] / days,
        days_below=means[playing.DAYS_BELOW],
        injections=means[playing.INJECTIONS],
        visits=means[playing.VISITS],
        band=central_band(batches[0].daily) if band else None,
    )


def central_band(samples: Floats) -> Floats:
    """Return the 5%, 50% and 95% points of each column."""
    # Sorting 32-bit rows is vectorised, and several times faster than np.quantile's selection.
    ordered = np.sort(samples.T.astype(np.float32, order="C"))
    ranks = np.rint(np.array([0.05, 0.5, 0.95]) * (len(samples) - 1)).astype(int)
    return ordered[:, ranks].T.astype(float)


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
    return partial(playing.play_strategy, problem.rules, values._tables, strategy)


def opportunities(problem: Problem, day: int) -> int:
    """Return the most slots that can fall from a day on."""
    return ((problem.rules.horizon - day) // problem.rules.gap + 2) * problem.rules.slots
