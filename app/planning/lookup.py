"""What a finished plan's stored value function answers: the best action at a state, and a map."""

import datetime as dt
import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import model_validator

import solver
from app.errors import FieldValueError, InvalidInput
from app.planning.case import total_dose
from app.planning.decision import options
from app.planning.fields import CalendarDate, Cd4, Cells, Input, limited
from app.planning.reasons import no_injection_summary, summary
from app.planning.request import PlanRequest
from app.planning.result import Action, Option, Output, PlanResult
from app.planning.timeline import StudyDays
from app.planning.wording import action_for, long_date
from solver.advice import next_start, policy_grid, states_after
from solver.control import stages_of
from solver.model import WEEK, Floats, soonest_start
from solver.simulation import forecast

_MOST_DATES = 90
_MOST_LEVELS = 48
_NEARBY_DAYS = 6 * WEEK
_TIE, _AS_GOOD, _NEARLY_AS_GOOD = 1e-7, 0.02, 1 / 3
"""Extra burdens, in injections."""

PolicyCell = float | Literal["either_dose", "inject_or_skip"] | None


class StateQuery(Input):
    """A decision point: `day` or `date`, and either `cd4` or `resting` with `proliferating`."""

    day: Annotated[int, *limited(1, 1460)] | None = None
    date: CalendarDate | None = None
    slot: Annotated[int, *limited(1, 3)]
    """1 asks about a new cycle, once the gap has passed. Later slots are taken to be on time."""
    cd4: Cd4 | None = None
    resting: Cells | None = None
    proliferating: Cells | None = None
    """With `cd4` alone, this is inferred from the slot."""

    @model_validator(mode="after")
    def _is_one_point(self) -> Self:
        if (self.day is None) == (self.date is None):
            raise FieldValueError("day", "Give either day or date.")
        if (self.cd4 is None) == (self.resting is None):
            raise FieldValueError("cd4", "Give either cd4, or resting and proliferating.")
        if self.resting is not None and self.proliferating is None:
            raise FieldValueError("proliferating", "This is required with resting.")
        if self.cd4 is not None and (self.proliferating or 0) > self.cd4:
            raise FieldValueError("proliferating", "These are part of CD4, so cannot exceed it.")
        return self


class StateDecision(Output):
    action: Action
    date: dt.date | None
    """Later than the date asked about when CD4 is still above the threshold at slot 1."""
    day: int | None
    slot: int
    dose: float | None
    dose_ug: float | None
    summary: str
    options: list[Option]


def look_up_decision(
    request: PlanRequest, result: PlanResult, value_function: bytes, query: StateQuery
) -> StateDecision:
    values, calendar = solver.ValueFunction.from_bytes(value_function), StudyDays(result.day_one)
    problem = values.problem
    day = _checked_day(problem, calendar, query)
    state = _state(problem, result, query, day)
    starts = _starts_before(problem, result, day - WEEK * (query.slot - 1))

    if query.slot == 1 and day > 1:
        patient = solver.Belief.known(
            problem.parameters, state, day, last_injection=starts[-1] if starts else 1
        )
        earliest = max(day, soonest_start(problem.rules, starts or [1]))
        day = min(next_start(problem, patient, earliest), problem.protocol.horizon)
        state = solver.State(*forecast(problem, patient, day).states[0])
    if day == problem.protocol.horizon:
        nulls = dict.fromkeys(("date", "day", "dose", "dose_ug"))
        words = no_injection_summary(result.horizon_date)
        return StateDecision(action="none", slot=query.slot, summary=words, options=[], **nulls)

    decision = solver.decide(values, state, day, query.slot, starts=starts)
    discount = math.exp(-problem.objective.discount * day)
    date, dose_ug = calendar.date(day), total_dose(request, decision.dose)
    return StateDecision(
        action=action_for(decision.dose),
        date=date,
        day=day,
        slot=query.slot,
        dose=decision.dose,
        dose_ug=dose_ug,
        summary=summary(date, decision.dose, dose_ug),
        options=options({d: discount * cost for d, cost in decision.costs.items()}, decision.dose),
    )


def _starts_before(problem: solver.Problem, result: PlanResult, day: int) -> list[int]:
    """Return the starts, given or scheduled, of the cycles before one that starts on a day."""
    if not problem.cycles_differ:
        return []
    days = {(row.cycle, row.day) for row in result.given}
    days |= {(row.cycle, row.day) for row in result.schedule}
    known = sorted(dict(sorted(days, reverse=True)).values())
    starts, stages = list(problem.starts), stages_of(problem)
    for start in known[len(starts) :]:
        stage = [stage for stage in stages if stage.cycle <= len(starts) + 2][-1]
        if day < max(start + problem.protocol.gap, stage.first_day):
            break
        starts.append(start)
    return starts


def _checked_day(problem: solver.Problem, calendar: StudyDays, query: StateQuery) -> int:
    protocol = problem.protocol
    if query.slot > protocol.slots:
        raise InvalidInput.at("slot", f"This plan's cycles have slots 1 to {protocol.slots}.")
    day = calendar.day(query.date) if query.date else query.day or 0
    first, last = problem.first_start + WEEK * (query.slot - 1), protocol.horizon - 1
    if not first <= day <= last:
        raise InvalidInput.at(
            "date" if query.date else "day",
            f"Slot {query.slot} can fall from day {first} ({long_date(calendar.date(first))}) "
            f"to day {last} ({long_date(calendar.date(last))}).",
        )
    return day


def _state(
    problem: solver.Problem, result: PlanResult, query: StateQuery, day: int
) -> solver.State:
    cd4 = query.cd4 or (query.resting or 0) + (query.proliferating or 0)
    if cd4 < 1:
        raise InvalidInput.at("resting", "The two counts must add up to at least 1 cell/µL.")
    if query.proliferating is not None:
        return solver.State(cd4 - query.proliferating, query.proliferating)
    if query.slot == 1:
        return problem.parameters.at_rest(cd4)

    # The injection a week before: the scheduled one, or else the highest dose at the threshold.
    dose, level = problem.protocol.doses[-1], problem.protocol.threshold
    for planned in result.schedule:
        if planned.day == day - WEEK:
            dose, level = planned.dose, max(planned.predicted_cd4, 1)
    injection = solver.Step(day - WEEK, query.slot - 1, dose, problem.parameters.at_rest(level))
    return states_after(problem, injection, day, np.array([cd4]))[0]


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
        cycles = [len(_starts_before(problem, result, day - offset)) + 1 for day in days]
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
