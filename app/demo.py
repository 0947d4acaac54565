"""A study of simulated patients, each at another stage of treatment on the day it is made.

It has two sites, and enough patients who have completed it for a fit of the population.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

import solver
from app.actor import SYSTEM
from app.database import Session
from app.errors import Conflict
from app.imports.options import ImportOptions
from app.imports.past import undo_import
from app.imports.service import commit_import
from app.learning.service import start_fit
from app.patients.bulk import Row, stage_rows
from app.patients.changes import record_changed
from app.patients.history import request_for
from app.patients.overrides import add_override
from app.patients.readings import Reading, Weight
from app.patients.schemas import PatientDetails
from app.patients.service import get_patient
from app.patients.stops import stage_hold, stage_participation
from app.patients.storing import live_entries, stage_entry
from app.patients.tables import Participation, Patient
from app.planning.request import Injection, Measurement
from app.studies.schemas import NewSite, NewStudy
from app.studies.service import stage_site, stage_study
from app.studies.tables import Study
from app.trial.patient import Traits, VirtualPatient
from app.trial.service import NewComparison, start_comparison

_CHECKS = [
    "The viral load is suppressed (example)",
    "The patient has no side effect that forbids this dose (example)",
]
STUDY = NewStudy.model_validate(
    {"code": "DEMO", "name": "Demonstration with simulated patients", "model": "extended"}
    | {"protocol": {"dose_checks": _CHECKS}}
)
SITES = (
    NewSite(code="NORTH", name="North clinic (simulated)", timezone=STUDY.timezone),
    NewSite(code="SOUTH", name="South clinic (simulated)", timezone=STUDY.timezone),
)
_PHYSICIAN = replace(SYSTEM, name="a simulated physician")
_SCREENING_DAY = -13
_COMPLETED_PATIENTS = 16
_TYPICAL = Traits(survival=0.04)
_COMPARISON = NewComparison(patients=30, trade_off_points=1, best_rule=True)


@dataclass(frozen=True)
class Story:
    """One patient's course, in study days. Day 1 is the first injection, given or not."""

    name: str
    lambda_: float
    rho: float
    weight_kg: float
    today: int
    injections: dict[int, float] = field(default_factory=dict)
    counts: tuple[int, ...] = ()
    """The days of counts, besides those at screening and before each injection."""
    wild_count: int | None = None
    """The day of a count that the laboratory reports at a third of its value."""
    last_planned: int | None = None
    hold_reason: str | None = None
    order: tuple[int, float] | None = None
    """The day and dose of a physician's order."""
    sample: int | None = None
    """The day of a sample whose result has not come back."""
    parameters_known: bool = False
    mistyped_weight: float | None = None
    participation: Participation = "active"
    traits: Traits = _TYPICAL


_RASH = "Simulated: rash after the last injection. Review before any further dose."
_LEAVING_REASONS = {"withdrawn": "Simulated: moved abroad.", "completed": "Simulated: one year."}
_LOST = replace(_TYPICAL, strengths=(1.0, 0.1, 0.1))
_THREE_CYCLES = dict.fromkeys((1, 8, 92, 99, 183, 190), 20.0)
STORIES = (
    Story("screened", 2.2, 1.6, 68, -11),
    Story("mid-cycle", 1.9, 1.3, 74, 8, {1: 20}, (-6, 8)),
    Story("due", 1.7, 1.3, 81, 92, {1: 20}, (8, 29, 64, 92)),
    Story("overdue", 1.7, 1.3, 59, 90, {1: 20}, (8, 29, 84), last_planned=84),
    Story("between-cycles", 1.9, 1.9, 70, 104, {1: 20, 71: 20}, (8, 29, 78, 99)),
    Story("late-dose", 2.1, 1.4, 77, 33, {1: 20, 10: 20}, (29,)),
    Story("wild-count", 2.4, 1.8, 64, 58, {1: 20, 8: 20}, (29, 43, 57), wild_count=57),
    Story("on-hold", 1.9, 1.3, 90, 78, {1: 20, 8: 20, 71: 20}, (29, 78), hold_reason=_RASH),
    Story("lost-response", 1.7, 1.2, 55, 214, _THREE_CYCLES, (15, 29, 106, 197, 211), traits=_LOST),
    Story("routine-count", 2.6, 2.0, 72, 186, {1: 20, 71: 20}, (8, 29, 99)),
    Story("known-rates", 2.55, 2.06, 70, 45, {1: 20, 8: 20}, (29,), parameters_known=True),
    Story("second-dose", 1.7, 1.2, 66, 5, {1: 20}, (-20, -6)),
    Story("mistyped-weight", 2.0, 1.3, 71, 66, {1: 20, 8: 20}, (29, 64), mistyped_weight=171),
    Story("good-response", 2.5, 1.5, 62, 64, {1: 20, 8: 20}, (15, 29, 57)),
    Story("withdrawn", 2.1, 1.5, 83, 60, {1: 20}, (8, 29), participation="withdrawn"),
    Story("ordered", 1.7, 1.3, 76, 92, {1: 20}, (8, 29, 64, 90), order=(94, 10)),
    Story("result-pending", 1.7, 1.2, 69, 8, {1: 20}, (-20, -6), sample=8),
    Story("result-overdue", 1.8, 1.3, 73, 96, {1: 20}, (8, 29), sample=92),
    Story("reduced-dose", 1.9, 1.3, 65, 60, {1: 20, 8: 10}, (29, 57)),
)


def create_demo(session: Session) -> None:
    """Create the study whole, unless a study has its code already."""
    session.actor = SYSTEM
    try:
        study = stage_study(session, STUDY)
    except Conflict:
        session.rollback()
        return
    for site in SITES:
        stage_site(session, study, site)
    today = study.today()
    for number, story in enumerate((*STORIES, *_completed()), start=1):
        subject_id, site_code = f"SIM-{number:02}-{story.name}", SITES[number % 2].code
        day_zero = today - dt.timedelta(days=story.today)
        values = _simulate(story, day_zero, seed=number)
        rows = [Row(subject_id, value, site=site_code) for value in values]
        stage_rows(session, study, rows, source="Simulated for the demonstration")
        _finish(session, get_patient(session, study, subject_id), story, day_zero)
    # These commit, and a worker finishes the last two in the background.
    _import_and_undo(session, study)
    start_fit(session, study)
    start_comparison(session, study, _COMPARISON)


def _import_and_undo(session: Session, study: Study) -> None:
    """Import a count for the wrong patient, and undo that import."""
    content = f"subject,date,cd4\nSIM-05-between-cycles,{study.today()},610\n".encode()
    name = "simulated-counts.csv"
    report = commit_import(session, study, content, ImportOptions(), filename=name)
    assert report.id is not None
    undo_import(session, study, report.id, "Simulated: another patient's count.")


def _finish(session: Session, patient: Patient, story: Story, day_zero: dt.date) -> None:
    """Add the parts of a story that no file can hold."""
    patient.simulated = True
    for entry in (entry for entry in live_entries(session, patient) if entry.dose):
        entry.lot, entry.checks, entry.checked_by = "SIM-01", _CHECKS, "a simulated nurse"
    if story.hold_reason:
        stage_hold(session, patient, story.hold_reason)
    if story.order:
        order = Injection(date=day_zero + dt.timedelta(story.order[0]), dose=story.order[1])
        with session.acting_as(_PHYSICIAN):
            add_override(session, patient, "Simulated: fever after the first dose.", order)
    if story.sample:
        stage_entry(session, patient, Reading(day_zero + dt.timedelta(story.sample)))
    if story.participation != "active":
        reason = _LEAVING_REASONS[story.participation]
        stage_participation(session, patient, story.participation, reason)
    record_changed(session, patient)
    if story.last_planned and patient.plan:
        as_of = day_zero + dt.timedelta(story.last_planned)
        patient.plan.fix_request(request_for(session, patient, as_of))


def _completed() -> Iterator[Story]:
    """Yield patients who had a year of quarterly cycles, and whose records only inform the fit."""
    rng = np.random.default_rng(0)
    for number in range(_COMPLETED_PATIENTS):
        lambda_, rho, strength = rng.lognormal(np.log([2.0, 1.5, 0.9]), [0.15, 0.2, 0.1]).tolist()
        yield Story(
            "completed",
            lambda_,
            rho,
            weight_kg=round(rng.uniform(55, 90)),
            today=380 + 7 * number,
            injections=_THREE_CYCLES,
            counts=(15, 29, 57, 106, 120, 197, 211, 274, 365),
            participation="completed",
            traits=replace(_TYPICAL, strengths=(strength,) * 3),
        )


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
    patient = VirtualPatient(solver.Problem(rates), seed, traits=story.traits)
    for day in visits:
        date = day_zero + dt.timedelta(days=day)
        _, cd4, ki67_count = patient.count(day)
        if cd4 and day == story.wild_count:
            cd4 = round(cd4 / 3)
        yield Measurement(date=date, cd4=cd4, ki67_count=ki67_count)
        if dose := story.injections.get(day):
            patient.inject(day, dose)
            yield Injection(date=date, dose=dose)
