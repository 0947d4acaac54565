"""When the next decision falls, for a patient whose state is uncertain."""

from collections.abc import Sequence

import numpy as np

from solver.model.belief import Belief
from solver.model.history import Opening
from solver.model.problem import Problem
from solver.model.timing import start_day
from solver.simulation.forecasts import Shot, forecast

EARLY_START_DAYS = 45
"""Where visits count, a patient who is at the clinic starts a cycle that is this near."""
_FIRST_LOOK_DAYS = 120


def decision_day(problem: Problem, belief: Belief, opening: Opening) -> int:
    """The day of the decision at an opening, or the horizon if it comes too late."""
    day, rules = opening.earliest, problem.rules
    if opening.slot == 1 and opening.cycle > 1:
        day = next_start(problem, belief, day)
        is_here = belief.draws.last_visit == belief.day == start_day(rules, belief.day, belief.day)
        is_near = opening.earliest == belief.day and day - belief.day <= EARLY_START_DAYS
        if rules.visit_cost > 0 and is_here and is_near and day < rules.horizon:
            day = belief.day
    elif opening.slot == 1 and problem.protocol.closed_days:
        day = start_day(rules, day, day)
    return min(day, rules.horizon)


def next_start(
    problem: Problem, belief: Belief, earliest: int, schedule: Sequence[Shot] = ()
) -> int:
    """The first day from `earliest` with P(CD4 ≤ threshold) ≥ start_risk, moved to a clinic day.

    It is the horizon or later when there is none.
    """
    protocol = problem.protocol
    if earliest >= protocol.horizon:
        return earliest
    for until in sorted({min(earliest + _FIRST_LOOK_DAYS, protocol.horizon), protocol.horizon}):
        daily = forecast(problem, belief, until, schedule).daily
        risk = (daily[:, earliest - belief.day : -1] <= protocol.threshold).mean(axis=0)
        if len(due := np.flatnonzero(risk >= protocol.start_risk)):
            return start_day(problem.rules, earliest + int(due[0]), earliest)
    return protocol.horizon
