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


class SkippedSlot(Output):
    date: dt.date
    predicted_cd4: float


class SlotPolicy(Output):
    slot: int
    dates: list[dt.date]
    cd4: list[float]
    """The centres of equal ranges, ascending."""
    doses: list[list[float | None]]
    """[CD4, date]: the dose; 0 to skip; null where no cycle starts."""
    planned: list[ScheduledInjection]
    """This patient's injections at this slot."""
    skipped: list[SkippedSlot] = []
    """Where this patient's forecast passes this slot over."""


def policy_map(request: PlanRequest, result: PlanResult, value_function: bytes) -> list[SlotPolicy]:
    """The median patient's policy at each slot that can still fall."""
    values, calendar = solver.ValueFunction.from_bytes(value_function), Calendar(result.day_one)
    problem = values.problem
    slots = range(1, request.protocol.injections_per_cycle + 1)
    skipped = {slot: _skipped(result, slot) for slot in slots}
    marked = [row.predicted_cd4 for row in result.schedule]
    marked += [row.predicted_cd4 for rows in skipped.values() for row in rows]
    highest = max(2 * result.threshold, 1.2 * max(marked, default=0))
    width = 25 * math.ceil(highest / _MOST_LEVELS / 25)
    levels = np.arange(width / 2, highest, width)

    policies = []
    for slot in slots:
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
                skipped=skipped[slot],
            )
        )
    return policies


def _skipped(result: PlanResult, slot: int) -> list[SkippedSlot]:
    """The next decision if it is a skip, and this slot in each coming cycle that leaves it out."""
    course, decision = result.trajectory, result.next_decision
    if course is None:
        return []
    given = {row.cycle for row in result.schedule if row.slot == slot}
    starts = (row for row in result.schedule if row.slot == 1 and row.cycle not in given)
    days = [start.day + WEEK * (slot - 1) for start in starts]
    if decision.action == "skip" and decision.slot == slot and decision.day:
        days.insert(0, decision.day)
    return [
        SkippedSlot(
            date=Calendar(result.day_one).date(day),
            predicted_cd4=round(float(np.interp(day, course.day, course.full_response))),
        )
        for day in days
        if day < course.day[-1]
    ]
