"""Where a fixed schedule takes each draw of a belief, if every effect lasts its week."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from solver.model.basics import WEEK, Floats
from solver.model.belief import Belief
from solver.model.problem import Problem
from solver.model.protocol import Protocol
from solver.simulation.playing import COST, DAYS_BELOW, FINAL_RESTING, play_batch, play_schedule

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
