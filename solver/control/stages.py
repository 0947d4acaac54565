"""Stages: the cycles to come that need tables of their own.

Cycles differ when their strengths do, or when limits ration them. Each then has a stage, and the
last stage stands for all later cycles. In the paper's model there is only that one.
"""

from typing import NamedTuple

import numpy as np

from solver.model.basics import Ints
from solver.model.calendar import Calendar, Scope
from solver.model.problem import Problem
from solver.model.timing import soonest_start

_MOST_STAGES = 8
_MOST_TABLE_DAYS = 90_000
"""Over all stages. At the default grid this bounds a value function to about 70 MB."""


class Stage(NamedTuple):
    cycle: int
    first_day: int
    """The soonest that the gap lets this cycle start. Its tables hold no earlier day."""
    allowed_from: int
    """The soonest that the limits do, if every cycle before it came as soon as it could."""


def stages_of(problem: Problem) -> list[Stage]:
    rules, cycle = problem.rules, len(problem.starts) + 1
    table_days = rules.slots * len(problem.action_doses) * rules.horizon
    most = min(_MOST_STAGES, max(_MOST_TABLE_DAYS // table_days, 3))
    if not problem.protocol.cycle_limits:
        most = min(most, len(problem.parameters.strengths) - cycle + 1)

    stages = [Stage(cycle, problem.first_start, problem.first_start)]
    while len(stages) < most and (day := stages[-1].allowed_from + rules.gap) < rules.horizon:
        starts = [*problem.starts, *(stage.allowed_from for stage in stages)]
        stages.append(Stage(len(starts) + 1, day, soonest_start(rules, starts)))
    return stages


def delays(problem: Problem, allowed_from: int, scope: Scope) -> Ints:
    """Return, for each number of days left, how long a start or an injection must wait.

    The tables' legs are not tied to weekdays, so only dated bars count.
    """
    horizon = problem.rules.horizon
    days = np.arange(horizon + 1)
    barred = Calendar(bars=problem.protocol.calendar.bars).scopes(horizon + 1)
    is_free = (days >= allowed_from) & (barred < scope)
    next_free = np.minimum.accumulate(np.where(is_free, days, horizon)[::-1])
    return np.asarray(next_free - days[::-1])
