"""Schedules and records as CSV, of one plan or of a whole study.

Each row of a schedule says whether it is advice, since rows get sorted and copied. The event table
is the input of NONMEM and Monolix.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import JSON, select, type_coerce
from sqlalchemy.orm import contains_eager

from app.advice.current import current_advice
from app.advice.states import Advice, AdviceState
from app.audit import trail
from app.database import ModelJson, Session
from app.exports.document import PlanDocument
from app.exports.files import CsvValue, Download, csv_bytes
from app.exports.steps import Planned, injection_status
from app.patients.history import earlier_protocols, history_of
from app.patients.tables import Patient
from app.planning.result import ScheduledInjection
from app.planning.timeline import describe_injections
from app.plans.tables import Plan
from app.studies.tables import Site, Study

# A result is mostly its curves, so the database picks out the few values needed.
_RESULT = type_coerce(Plan.result, JSON)
SCHEDULE = type_coerce(_RESULT["schedule"], ModelJson(list[ScheduledInjection]))
_MEAN_INJECTIONS = _RESULT[("simulation", "injections")].as_float()
_PLAN_STATES: dict[str, AdviceState | None] = {"done": None, "failed": "failed"}
_INJECTION_COLUMNS = ("day", "date", "cycle", "slot", "dose_ug_per_kg", "dose_ug", "predicted_cd4")
_PLAN_COLUMNS = ("next_decision", "as_of", "plan_id", "count_first", "next_step")
# Text comes last, where NONMEM need not read it. DATE is a label that it would act on.
COLUMNS = ("ID", "TIME", "EVID", "MDV", "AMT", "DV", "DVID", "CYCLE", "SLOT", "CALDATE", "SUBJECT")
_MISSING = "."
_CD4, _KI67 = 1, 2


@dataclass(frozen=True)
class PatientSchedule:
    subject_id: str
    advice: Advice
    injections: list[ScheduledInjection]
    """Those of the newest plan, whether or not it is advice."""
    mean_injections: float | None
    """The mean over the simulated courses, in which some effects end early."""
    plan_state: AdviceState | None = None
    """Why there is no finished plan, if there is none."""
    is_weight_queried: bool = False


def study_schedules(
    session: Session, study: Study, site: Site | None = None
) -> Iterator[PatientSchedule]:
    query = (
        select(Patient, SCHEDULE, _MEAN_INJECTIONS)
        .outerjoin(Patient.plan)
        .options(contains_eager(Patient.plan))
        .where(Patient.study_id == study.id)
        .order_by(Patient.subject_id)
        .execution_options(yield_per=500, populate_existing=True)
    )
    if site:
        query = query.where(Patient.site_id == site.id)
    for patient, schedule, mean in session.execute(query):
        plan = patient.plan
        yield PatientSchedule(
            patient.subject_id,
            current_advice(patient),
            schedule or [],
            mean,
            _PLAN_STATES.get(plan.status, "planning") if plan else "not_plannable",
            bool(patient.queried_weights),
        )


def export_schedules(session: Session, study: Study) -> Download:
    content = csv_bytes(
        ["subject_id", *_INJECTION_COLUMNS, "status", *_PLAN_COLUMNS],
        (row for patient in study_schedules(session, study) for row in _rows(patient)),
    )
    audit_export(session, study, "schedules", "csv")
    return Download(f"{study.code} schedules {study.today()}", content)


def audit_export(session: Session, study: Study, what: str, file_format: str) -> None:
    details = {"content": what, "format": file_format}
    trail.record(session, "study.exported", study, new=details)
    session.commit()


def _rows(patient: PatientSchedule) -> Iterator[list[CsvValue]]:
    """Yield a patient's rows. One with nothing to follow gets a row that says why."""
    advice = patient.advice
    decision = advice.decision.summary if advice.decision else advice.headline
    plan: list[CsvValue] = [decision, advice.as_of, advice.plan_id]
    if not (advice.order or (advice.decision and patient.injections)):
        why = "no_injection" if advice.decision else advice.state
        blank = [None] * len(_INJECTION_COLUMNS)
        yield [patient.subject_id, *blank, why, *plan, None, advice.headline]
        return
    for injection in [advice.order] if advice.order else patient.injections:
        yield [patient.subject_id, *_injection_row(advice, injection, plan), advice.headline]


def _injection_row(advice: Advice, injection: Planned, plan: list[CsvValue]) -> list[CsvValue]:
    """Return `_INJECTION_COLUMNS`, `status`, the plan's own cells, and `count_first`.

    As in the API, a provisional injection is still advice, with its count's date beside it.
    """
    status = injection_status(advice, injection)
    is_provisional = status == "provisional"
    return [
        injection.day,
        injection.date,
        injection.cycle,
        injection.slot,
        injection.dose,
        injection.dose_ug,
        round(injection.predicted_cd4) if isinstance(injection, ScheduledInjection) else None,
        "advice" if is_provisional else status,
        *plan,
        advice.next_step.date if is_provisional else None,
    ]


def render_csv(document: PlanDocument) -> bytes:
    patient = document.subject.subject_id if document.subject else document.request.label
    plan: list[CsvValue] = [patient, document.result.as_of, document.plan_id]
    return csv_bytes(
        [*_INJECTION_COLUMNS, "status", "label", "as_of", "plan_id", "count_first"],
        (_injection_row(document.advice, injection, plan) for injection in document.schedule),
    )


def export_events(session: Session, study: Study) -> Download:
    # In order of enrolment, so that a new patient changes no other's ID.
    patients = session.scalars(
        select(Patient).where(Patient.study_id == study.id).order_by(Patient.id)
    ).all()
    rows = (
        [number, *event, patient.subject_id]
        for number, patient in enumerate(patients, 1)
        for event in _events(session, patient)
    )
    content = csv_bytes(COLUMNS, rows, for_excel=False)
    audit_export(session, study, "events", "csv")
    return Download(f"{study.code} events {study.today()}", content)


def _events(session: Session, patient: Patient) -> Iterator[list[CsvValue]]:
    """Yield one patient's rows from TIME to CALDATE. A count comes before the dose of its date."""
    history, earlier = history_of(session, patient), earlier_protocols(session, patient)
    given = describe_injections(patient.protocol, history.injections, earlier)
    injections = {injection.date: injection for injection in given}
    counts: dict[dt.date, list[tuple[int, float]]] = defaultdict(list)
    for row in history.measurements:
        results = (_CD4, row.cd4), (_KI67, row.ki67_count)
        counts[row.date] += [(kind, cells) for kind, cells in results if cells is not None]
    dates, place = sorted({*counts, *injections}), (0, 0)
    for date in dates:
        time = (date - dates[0]).days
        for kind, cells in sorted(counts[date]):
            yield [time, 0, 0, _MISSING, cells, kind, *place, date]
        if injection := injections.get(date):
            place = (injection.cycle, injection.slot)
            yield [time, 1, 1, injection.dose, _MISSING, _MISSING, *place, date]
