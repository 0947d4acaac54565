"""A comparison as a task. A piece is one patient's course in one arm, at one cost weight."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

from pydantic import BaseModel

import solver
from app.planning.request import WEEKDAYS, Protocol
from app.tasks.kinds import Kind, Outputs, Stage
from app.trial.arms import Course, with_planner, with_quarterly_visits
from app.trial.comparison.request import LETTERS, QUARTERLY, ComparisonRequest
from app.trial.comparison.result import OUTCOMES, ComparisonResult, Run, summarise
from app.trial.design import CALENDAR, Participant, enrol


class _Piece(BaseModel):
    run: Run
    parameters: solver.Parameters
    seed: int


def on_trial_calendar(protocol: Protocol, start: dt.date) -> Protocol:
    """Move the clinic's days, so that its first open date from `start` is the trial's day 1."""
    weekdays = protocol.clinic_weekdays or WEEKDAYS
    dates = (start + dt.timedelta(days=days) for days in count())
    first = next(
        date
        for date in dates
        if WEEKDAYS[date.weekday()] in weekdays and date not in protocol.closed_dates
    )
    shift = CALENDAR.day_one - first
    moved = [WEEKDAYS[(WEEKDAYS.index(day) + shift.days) % len(WEEKDAYS)] for day in weekdays]
    return protocol.model_copy(
        update={
            "clinic_weekdays": protocol.clinic_weekdays and moved,
            "closed_dates": [date + shift for date in protocol.closed_dates if date > first],
        }
    )


def _runs(request: ComparisonRequest) -> list[Run]:
    planned = [
        Run(letter, weight)
        for letter, arm in zip(LETTERS, request.arms, strict=False)
        for weight in request.weights(arm)
    ]
    return [*planned, Run(QUARTERLY, None)]


def _split(given: Any, _: Outputs) -> Iterator[_Piece]:
    """Patient by patient, so that progress is even."""
    request = ComparisonRequest.model_validate(given)
    runs = _runs(request)
    for subject in enrol(request.patients, request.source, request.seed):
        for run in runs:
            yield _Piece(run=run, parameters=subject.problem.parameters, seed=subject.seed)


def _follow(given: Any, content: Any) -> tuple[Run, dict[str, float]]:
    piece = _Piece.model_validate(content)
    course = _course(ComparisonRequest.model_validate(given), piece)
    return piece.run, {name: getattr(course, name) for name in OUTCOMES}


def _course(request: ComparisonRequest, piece: _Piece) -> Course:
    letter, weight = piece.run
    arm = request.arms[0 if letter == QUARTERLY else LETTERS.index(letter)]
    protocol = on_trial_calendar(arm.protocol, request.start_date)
    subject = Participant.of(request.source, piece.parameters, piece.seed)
    subject = subject.under(protocol, request.threshold)
    if letter == QUARTERLY:
        return with_quarterly_visits(subject, protocol)
    settings = {
        "model": arm.model,
        "protocol": protocol,
        "objective": arm.objective.model_copy(update={"days_per_injection": weight}),
        "population": arm.population,
    }
    return with_planner(subject, settings, request.ki67)


def _conclude(given: Any, outputs: Outputs) -> ComparisonResult:
    courses = defaultdict(list)
    for run, outcomes in outputs[0]:
        courses[Run(*run)].append(outcomes)
    return summarise(ComparisonRequest.model_validate(given), courses)


COMPARISON = Kind(
    name="comparison",
    title="Comparison of protocols",
    stages=(Stage("Following virtual patients", _split, _follow),),
    conclude=_conclude,
)
