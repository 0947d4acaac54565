"""A finished plan's policy, by date and CD4, read from its stored value function."""

import datetime as dt
import math

import numpy as np

import solver
from app.planning.lookup import starts_before
from app.planning.request import PlanRequest
from app.planning.result import Output, PlanResult, ScheduledInjection
from app.planning.timeline import Calendar
from solver.advice import policy_grid
from solver.model import WEEK

_MOST_DATES = 90
_MOST_LEVELS = 48


class SlotPolicy(Output):
    slot: int
    dates: list[dt.date]
    cd4: list[float]
    """The centres of equal ranges, ascending."""
    doses: list[list[float | None]]
    """[CD4, date]: the dose; 0 to skip; null where no cycle starts."""
    planned: list[ScheduledInjection]
    """This patient's injections at this slot."""


def policy_map(request: PlanRequest, result: PlanResult, value_function: bytes) -> list[SlotPolicy]:
    """The median patient's policy at each slot that can still fall."""
    values, calendar = solver.ValueFunction.from_bytes(value_function), Calendar(result.day_one)
    problem = values.problem
    highest = max([2 * result.threshold, *(1.2 * row.predicted_cd4 for row in result.schedule)])
    width = 25 * math.ceil(highest / _MOST_LEVELS / 25)
    levels = np.arange(width / 2, highest, width)

    policies = []
    for slot in range(1, request.protocol.injections_per_cycle + 1):
        offset, horizon = WEEK * (slot - 1), problem.protocol.horizon
        first = max(calendar.day(result.as_of), problem.first_start + offset)
        if first >= horizon:
            break
        days = range(first, horizon, math.ceil((horizon - first) / _MOST_DATES))
        cycles = [len(starts_before(problem, result, day - offset)) + 1 for day in days]
        doses = policy_grid(values, slot, days, cycles, levels).tolist()
        policies.append(
            SlotPolicy(
                slot=slot,
                dates=[calendar.date(day) for day in days],
                cd4=levels.tolist(),
                doses=[[None if math.isnan(dose) else dose for dose in row] for row in doses],
                planned=[row for row in result.schedule if row.slot == slot],
            )
        )
    return policies
