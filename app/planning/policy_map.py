"""A finished plan's policy, by date and CD4, read from its stored value function."""

import datetime as dt
import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import solver
from app.planning.lookup import starts_before
from app.planning.request import PlanRequest
from app.planning.result import Output, PlanResult
from app.planning.timeline import StudyDays
from solver.advice import policy_grid
from solver.model import WEEK, Floats

_MOST_DATES = 90
_MOST_LEVELS = 48
_NEARBY_DAYS = 6 * WEEK
_TIE, _AS_GOOD, _NEARLY_AS_GOOD = 1e-7, 0.02, 1 / 3
"""Extra burdens, in injections."""

PolicyCell = float | Literal["either_dose", "inject_or_skip"] | None


class SlotMark(NamedTuple):
    """One of this patient's own decisions on the map. A dose of 0 skips the slot."""

    date: dt.date
    predicted_cd4: float
    dose: float = 0


class SlotPolicy(Output):
    slot: int
    dates: list[dt.date]
    cd4: list[float]
    """The centres of equal ranges, ascending."""
    doses: list[list[PolicyCell]]
    """[CD4, date]: a dose, 0 to skip, choices that are nearly equal, or null if no cycle starts."""
    planned: list[SlotMark]
    """This patient's injections at this slot."""
    skipped: list[SlotMark] = []
    """Where this patient's forecast passes this slot over."""


def policy_map(request: PlanRequest, result: PlanResult, value_function: bytes) -> list[SlotPolicy]:
    """Return the median patient's policy at each slot that can still fall."""
    values, calendar = solver.ValueFunction.from_bytes(value_function), StudyDays(result.day_one)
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
        costs = policy_grid(values, slot, days, cycles, levels)
        of_slot = (row for row in result.schedule if row.slot == slot)
        policies.append(
            SlotPolicy(
                slot=slot,
                dates=[calendar.date(day) for day in days],
                cd4=levels.tolist(),
                doses=best_choices(costs, problem.action_doses, round(_NEARBY_DAYS / days.step)),
                planned=[SlotMark(row.date, row.predicted_cd4, row.dose) for row in of_slot],
                skipped=skipped[slot],
            )
        )
    return policies


def best_choices(costs: Floats, doses: Floats, nearby: int) -> list[list[PolicyCell]]:
    """Return the best choice in each cell of `costs`[CD4, date, action], or name a near tie.

    The best choice alternates from week to week, as one cycle more or fewer fits before the plan
    ends. So two choices tie where, within `nearby` dates, each is the best at some time and
    neither costs much more on average. To judge each date alone would only draw more stripes.
    """
    is_open = np.isfinite(costs)
    least = np.where(is_open.any(axis=2), costs.min(axis=2), 0)
    extra = costs - least[..., None]
    padded = np.pad(extra, ((0, 0), (nearby, nearby), (0, 0)), "edge")
    around = sliding_window_view(padded, 2 * nearby + 1, axis=1)
    is_near = (around.min(axis=3) < _AS_GOOD) & (around.mean(axis=3) < _NEARLY_AS_GOOD)

    choices = doses[(extra <= _TIE).argmax(axis=2)].astype(object)
    is_tie = (is_near.sum(axis=2) > 1) & (is_near & (extra <= _TIE)).any(axis=2)
    choices[is_tie] = np.where(is_near[is_tie, 0], "inject_or_skip", "either_dose")
    choices[~is_open.any(axis=2)] = None
    return list(choices.tolist())


def _skipped(result: PlanResult, slot: int) -> list[SlotMark]:
    """List this slot's skips: the next decision, and each coming cycle that leaves it out."""
    course, decision = result.trajectory, result.next_decision
    if course is None:
        return []
    given = {row.cycle for row in result.schedule if row.slot == slot}
    starts = (row for row in result.schedule if row.slot == 1 and row.cycle not in given)
    days = [start.day + WEEK * (slot - 1) for start in starts]
    if decision.action == "skip" and decision.slot == slot and decision.day:
        days.insert(0, decision.day)
    return [
        SlotMark(
            date=StudyDays(result.day_one).date(day),
            predicted_cd4=round(float(np.interp(day, course.day, course.full_response))),
        )
        for day in days
        if day < course.day[-1]
    ]
