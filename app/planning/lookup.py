"""The best action at a given state, from a finished plan's stored value function."""

import math

import numpy as np

import solver
from app.errors import Conflict, InvalidInput
from app.planning.case import total_dose
from app.planning.decision import options
from app.planning.questions import StateDecision, StateQuery
from app.planning.reasons import no_injection_summary, summary
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.planning.timeline import StudyDays
from app.planning.wording import action_for, long_date
from solver.advice import next_start, states_after
from solver.control import stages_of
from solver.model import WEEK, soonest_start
from solver.simulation import forecast


def decide_at(
    request: PlanRequest, result: PlanResult, value_function: bytes | None, query: StateQuery
) -> StateDecision:
    if value_function is None:
        raise Conflict("This plan has no decisions: it is on hold, past its horizon, or not due.")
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
        return StateDecision(
            action="none",
            date=None,
            day=None,
            slot=query.slot,
            dose=None,
            dose_ug=None,
            summary=no_injection_summary(result.horizon_date),
            options=[],
        )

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
    """The starts, given or scheduled, of the cycles that come before one that starts on a day."""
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
