"""The best action at a given state, from a finished plan's stored value function."""

import datetime as dt
import math
from typing import Annotated, Self

import numpy as np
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
from solver.advice import next_start, states_after
from solver.control import stages_of
from solver.model import WEEK, soonest_start
from solver.simulation import forecast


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


def decide_at(
    request: PlanRequest, result: PlanResult, value_function: bytes, query: StateQuery
) -> StateDecision:
    values, calendar = solver.ValueFunction.from_bytes(value_function), StudyDays(result.day_one)
    problem = values.problem
    day = _checked_day(problem, calendar, query)
    state = _state(problem, result, query, day)
    starts = starts_before(problem, result, day - WEEK * (query.slot - 1))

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


def starts_before(problem: solver.Problem, result: PlanResult, day: int) -> list[int]:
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
