"""A study of simulated patients, each at another stage of treatment on the day it is made."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

import solver
from app.actor import SYSTEM
from app.errors import Conflict
from app.patients.bulk import Row, stage_rows
from app.patients.changes import record_changed
from app.patients.history import request_for
from app.patients.schemas import PatientDetails
from app.patients.service import get_patient
from app.patients.standing import stage_hold, stage_participation
from app.patients.tables import Participation
from app.patients.weights import Weight
from app.planning.request import Injection, Measurement
from app.studies.schemas import NewStudy
from app.studies.service import stage_study
from app.trial.patient import VirtualPatient

STUDY = NewStudy(code="DEMO", name="Demonstration with simulated patients", model="extended")
_SCREENING_DAY = -13


@dataclass(frozen=True)
class Story:
    """In study days: day 1 is the first injection, given or not."""

    name: str
    lambda_: float
    rho: float
    weight_kg: float
    today: int
    injections: dict[int, float] = field(default_factory=dict)
    counts: tuple[int, ...] = ()
    """Beside those at screening and before each injection."""
    wild_count: int | None = None
    """The day of a count that the laboratory reports at a third of its value."""
    last_planned: int | None = None
    hold_reason: str | None = None
    parameters_known: bool = False
    mistyped_weight: float | None = None
    participation: Participation = "active"


_RASH = "Simulated: rash after the last injection. Review before any further dose."
_MOVED = "Simulated: moved abroad."
STORIES = (
    Story("screened", 2.2, 1.6, 68, -9),
    Story("mid-cycle", 1.7, 1.1, 74, 8, {1: 20}, (8,)),
    Story("due", 1.9, 1.1, 81, 68, {1: 20, 8: 20}, (29, 64)),
    Story("overdue", 2.0, 1.2, 59, 76, {1: 20, 8: 20}, (29, 70), last_planned=70),
    Story("between-cycles", 2.6, 2.1, 70, 104, {1: 20, 71: 20}, (8, 29, 78, 99)),
    Story("late-dose", 2.1, 1.4, 77, 33, {1: 20, 10: 20}, (29,)),
    Story("wild-count", 2.4, 1.8, 64, 58, {1: 20, 8: 10}, (29, 43, 57), wild_count=57),
    Story("on-hold", 1.9, 1.3, 90, 78, {1: 20, 8: 20, 71: 20}, (29, 78), hold_reason=_RASH),
    Story("poor-responder", 1.2, 0.7, 55, 120, {1: 20, 8: 20, 71: 20, 78: 20}, (29, 99)),
    Story("old-count", 2.6, 2.0, 72, 200, {1: 20, 71: 20}, (8, 29, 92)),
    Story("known-rates", 2.55, 2.06, 70, 45, {1: 20}, (10, 36), parameters_known=True),
    Story("finished", 2.5, 2.0, 66, 380, {1: 20, 71: 20, 232: 20}, (8, 78, 141, 204, 302, 364)),
    Story("mistyped-weight", 2.0, 1.3, 71, 66, {1: 20, 8: 20}, (29, 64), mistyped_weight=171),
    Story("withdrawn", 2.1, 1.5, 83, 60, {1: 20}, (8, 29), participation="withdrawn"),
)


def create_demo(session: Session) -> None:
    """All or nothing. Where a study has this code already, it is left as it is."""
    try:
        today = stage_study(session, SYSTEM, STUDY).today()
    except Conflict:
        session.rollback()
        return
    for number, story in enumerate(STORIES, start=1):
        subject_id = f"SIM-{number:02}-{story.name}"
        day_zero = today - dt.timedelta(days=story.today)
        rows = [Row(subject_id, value) for value in _simulate(story, day_zero, seed=number)]
        stage_rows(session, SYSTEM, STUDY.code, rows, source="Simulated for the demonstration")
        patient = get_patient(session, SYSTEM, STUDY.code, subject_id)
        patient.simulated = True
        if story.hold_reason:
            stage_hold(session, SYSTEM, patient, story.hold_reason)
        if story.participation != "active":
            stage_participation(session, SYSTEM, patient, story.participation, _MOVED)
            record_changed(session, SYSTEM, patient)
        if story.last_planned and patient.plan:
            as_of = day_zero + dt.timedelta(days=story.last_planned)
            patient.plan.fix_request(request_for(session, patient, as_of))
    session.commit()


def _simulate(
    story: Story, day_zero: dt.date, seed: int
) -> Iterator[PatientDetails | Measurement | Injection | Weight]:
    known = {"lambda": story.lambda_, "rho": story.rho} if story.parameters_known else None
    start_date = None if story.injections else day_zero + dt.timedelta(days=1)
    yield PatientDetails.model_validate({"parameters": known, "start_date": start_date})
    visits = sorted({_SCREENING_DAY, *story.injections, *story.counts})
    yield Weight(date=day_zero + dt.timedelta(days=visits[-1]), weight_kg=story.weight_kg)
    if story.mistyped_weight:
        yield Weight(
            date=day_zero + dt.timedelta(days=story.today), weight_kg=story.mistyped_weight
        )
    rates = solver.Parameters(lambda_=story.lambda_, rho=story.rho)
    patient = VirtualPatient(solver.Problem(rates), seed)
    for day in visits:
        date = day_zero + dt.timedelta(days=day)
        _, cd4, ki67_count = patient.count(day)
        if cd4 and day == story.wild_count:
            cd4 = round(cd4 / 3)
        yield Measurement(date=date, cd4=cd4, ki67_count=ki67_count)
        if dose := story.injections.get(day):
            patient.inject(day, dose)
            yield Injection(date=date, dose=dose)
