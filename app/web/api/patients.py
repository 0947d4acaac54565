"""Routes for one patient's record."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from sqlalchemy.orm import Session

from app.advice.current import current_advice
from app.paging import Page
from app.patients import entries, service
from app.patients.entries import EntryView, Recorded
from app.patients.history import history_of
from app.patients.replanning import request_plan
from app.patients.schemas import (
    Correction,
    Explained,
    Hold,
    NewInjection,
    NewMeasurement,
    PatientDetails,
    PlanDate,
)
from app.patients.tables import Patient
from app.planning.parameters import Parameters
from app.planning.request import Injection, Measurement
from app.planning.result import Output
from app.plans.advice import Advice
from app.plans.schemas import MAX_REASON, PlanReceipt, PlanSummary
from app.web.api.plans import IdempotencyKey, receipt
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import IfMatch, precondition, set_etag

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

EntryId = Annotated[int, Path(ge=1, le=2**31 - 1)]
ReasonQuery = Annotated[str, Query(max_length=MAX_REASON, description="Why, for the audit trail.")]
_NOTHING_NEW = {"model": Recorded, "description": "It was in the record already."}


class PatientView(Output):
    study: str
    subject_id: str
    simulated: bool
    weight_kg: float | None
    start_date: dt.date | None
    parameters: Parameters
    version: int
    """Rises with each change of weight, start date or parameters. Also sent as the ETag."""
    on_hold: bool
    measurements: list[Measurement]
    """By date, without voided ones: as a plan request's `history` takes them."""
    injections: list[Injection]
    advice: Advice


def _view(session: Session, patient: Patient, response: Response) -> PatientView:
    """Sent without unset keys: counts and parameters come back as they went in, advice in full."""
    history = history_of(session, patient)
    set_etag(response, patient.version)
    return PatientView(
        study=patient.study.code,
        subject_id=patient.subject_id,
        simulated=patient.simulated,
        weight_kg=patient.weight_kg,
        start_date=patient.start_date,
        parameters=patient.parameters,
        version=patient.version,
        on_hold=patient.on_hold,
        measurements=history.measurements,
        injections=history.injections,
        advice=current_advice(patient).model_dump(),
    )


def _added(recorded: Recorded, response: Response) -> Recorded:
    if recorded.outcome == "duplicate":
        response.status_code = 200
    return recorded


@router.put(
    "",
    response_model_exclude_unset=True,
    responses={201: {"model": PatientView, "description": "Enrolled."}},
)
def put_patient(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    details: PatientDetails,
    response: Response,
    if_match: IfMatch = None,
    reason: ReasonQuery = "",
) -> PatientView:
    """Enrol a patient under a pseudonymous id, or change their details."""
    with precondition(if_match) as version:
        patient, is_new = service.save_patient(
            session, actor, code, subject_id, details, version=version, reason=reason
        )
    if is_new:
        response.status_code = 201
    return _view(session, patient, response)


@router.get("", response_model_exclude_unset=True)
def get_patient(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, response: Response
) -> PatientView:
    """The record, and the patient's current advice."""
    return _view(session, service.get_patient(session, actor, code, subject_id), response)


@router.put("/hold", response_model_exclude_unset=True)
def put_hold(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    hold: Hold,
    response: Response,
) -> PatientView:
    """Put the patient on hold, or end the hold. Meanwhile there is no advice to inject."""
    patient = service.set_hold(
        session, actor, code, subject_id, on_hold=hold.on_hold, reason=hold.reason
    )
    return _view(session, patient, response)


@router.post("/measurements", status_code=201, responses={200: _NOTHING_NEW})
def add_measurement(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    count: NewMeasurement,
    response: Response,
) -> Recorded:
    """Record a count. The same one again adds nothing; another on its date is a replicate."""
    return _added(entries.add_entry(session, actor, code, subject_id, count), response)


@router.post("/injections", status_code=201, responses={200: _NOTHING_NEW})
def add_injection(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    injection: NewInjection,
    response: Response,
) -> Recorded:
    """Record an injection. The same one again adds nothing; another on its date gives 409."""
    return _added(entries.add_entry(session, actor, code, subject_id, injection), response)


@router.get("/entries")
def list_entries(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, paging: PagingQuery
) -> Page[EntryView]:
    """Every count and injection by date, voided ones too, with ids and deviations."""
    found = entries.list_entries(session, service.get_patient(session, actor, code, subject_id))
    return Page(found[paging.offset :][: paging.limit], len(found), paging.limit, paging.offset)


@router.post("/entries/{entry_id}/correction", status_code=201)
def correct_entry(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    entry_id: EntryId,
    correction: Correction,
) -> Recorded:
    """Void an entry and add the right one. If someone has done so already, you get 409."""
    return entries.correct_entry(
        session, actor, code, subject_id, entry_id, correction.entry, correction.reason
    )


@router.post("/entries/{entry_id}/void")
def void_entry(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    entry_id: EntryId,
    why: Explained,
) -> EntryView:
    """Take an entry out of planning. It stays in the record, with the reason."""
    entry = entries.void_entry(session, actor, code, subject_id, entry_id, why.reason)
    return EntryView.model_validate(entry)


@router.post("/plans", status_code=202)
def plan_patient(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    response: Response,
    date: PlanDate | None = None,
    idempotency_key: IdempotencyKey = None,
) -> PlanReceipt:
    """Plan from the record as it is now. If today's plan of it exists, you get that one."""
    as_of = date.as_of if date else None
    return receipt(request_plan(session, actor, code, subject_id, as_of, idempotency_key), response)


@router.get("/plans")
def list_patient_plans(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, paging: PagingQuery
) -> Page[PlanSummary]:
    """The patient's plans, newest first."""
    patient = service.get_patient(session, actor, code, subject_id)
    return service.patient_plans(session, patient, paging).map(PlanSummary.of)
