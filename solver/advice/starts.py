"""When a cycle falls due, and on which day it starts."""

from collections.abc import Sequence

import numpy as np

from solver.model.basics import WEEK
from solver.model.belief import Belief
from solver.model.history import Opening
from solver.model.problem import Problem
from solver.model.protocol import Protocol
from solver.model.timing import start_day
from solver.simulation.outcomes import Shot, forecast

EARLY_START_DAYS = 45
"""Where visits count, a patient who is at the clinic starts a cycle that is this near."""
_FIRST_LOOK_DAYS = 120


def due_day(problem: Problem, belief: Belief, earliest: int, schedule: Sequence[Shot] = ()) -> int:
    """Return the first day from `earliest` with P(CD4 ≤ threshold) ≥ start_risk, or the horizon."""
    protocol = problem.protocol
    if earliest >= protocol.horizon:
        return protocol.horizon
    for until in sorted({min(earliest + _FIRST_LOOK_DAYS, protocol.horizon), protocol.horizon}):
        daily = forecast(problem, belief, until, schedule).daily
        risk = (daily[:, earliest - belief.day : -1] <= protocol.threshold).mean(axis=0)
        if len(due := np.flatnonzero(risk >= protocol.start_risk)):
            return earliest + int(due[0])
    return protocol.horizon


def next_start(
    problem: Problem, belief: Belief, earliest: int, schedule: Sequence[Shot] = ()
) -> int:
    """Return the open day nearest to the day on which a cycle falls due, or the horizon."""
    return _nearest_start(problem, due_day(problem, belief, earliest, schedule), earliest)


def _nearest_start(problem: Problem, due: int, earliest: int) -> int:
    horizon = problem.protocol.horizon
    return min(start_day(problem.rules, due, earliest), horizon) if due < horizon else horizon


def decision_day(problem: Problem, belief: Belief, opening: Opening, due: int | None = None) -> int:
    """Return the day of the decision at an opening, or the horizon if it comes too late."""
    protocol, today = problem.protocol, belief.day
    if opening.slot > 1:
        return min(opening.earliest, protocol.horizon)
    if opening.cycle == 1:
        return _nearest_start(problem, opening.earliest, opening.earliest)
    due = due_day(problem, belief, opening.earliest) if due is None else due
    day = _nearest_start(problem, due, opening.earliest)
    spares_a_visit = (
        problem.objective.visit_cost > 0
        and belief.draws.last_visit == opening.earliest == today
        and day < min(today + EARLY_START_DAYS + 1, protocol.horizon)
    )
    is_free = spares_a_visit and protocol.calendar.may_start(today)
    return today if is_free and not closed_slots(protocol, today) else day


def closed_slots(protocol: Protocol, start: int) -> dict[int, int]:
    """Return the due day of each later slot with no open day, in a cycle that starts on a day."""
    closed, last = {}, start
    for slot in range(2, protocol.slots + 1):
        due = max(start + WEEK * (slot - 1), last + WEEK)
        if day := protocol.calendar.first_open(range(due, due + protocol.visit_window + 1)):
            last = day
        elif due < protocol.horizon:
            closed[slot] = due
    return closed
