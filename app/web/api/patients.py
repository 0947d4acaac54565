"""Routes for one patient's record."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy.orm import Session

from app.advice.current import current_advice
from app.advice.plan_views import PlanSummary
from app.advice.states import Advice
from app.paging import Page
from app.patients import service
from app.patients.history import history_of
from app.patients.replanning import request_plan
from app.patients.schemas import (
    PatientAtSite,
    PlanDate,
)
from app.patients.tables import Participation, Patient
from app.planning.parameters import Parameters
from app.planning.request import Absence, Injection, Measurement
from app.planning.result import Output
from app.plans.schemas import MAX_REASON, PlanReceipt
from app.studies.service import study_to_change
from app.web.api.plans import IdempotencyKey, receipt
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

ReasonQuery = Annotated[str, Query(max_length=MAX_REASON, description="Why, for the audit trail.")]


class PatientView(Output):
    study: str
    subject_id: str
    site: str | None
    simulated: bool
    weight_kg: float | None
    weighed_on: dt.date | None
    start_date: dt.date | None
    parameters: Parameters
    max_dose: float | None
    absences: list[Absence]
    version: int
    """Rises with each change of these details. Also sent as the ETag."""
    participation: Participation
    on_hold: bool
    measurements: list[Measurement]
    """By date, without voided ones: as a plan request's `history` takes them."""
    injections: list[Injection]
    pending: list[dt.date]
    """The dates of samples whose results have not come back."""
    advice: Advice


def patient_view(session: Session, patient: Patient, response: Response) -> PatientView:
    """Sent without unset keys: counts and parameters come back as they went in, advice in full."""
    history = history_of(session, patient)
    set_etag(response, patient.version)
    return PatientView(
        study=patient.study.code,
        subject_id=patient.subject_id,
        site=patient.site_code,
        simulated=patient.simulated,
        weight_kg=patient.weight_kg,
        start_date=patient.start_date,
        parameters=patient.parameters,
        weighed_on=patient.weighed_on,
        max_dose=patient.max_dose,
        absences=patient.absences,
        participation=patient.participation,
        version=patient.version,
        on_hold=patient.on_hold,
        measurements=history.measurements,
        injections=history.injections,
        pending=history.pending,
        advice=current_advice(patient).model_dump(),
    )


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
    details: PatientAtSite,
    response: Response,
    preconditions: Preconditions,
    reason: ReasonQuery = "",
) -> PatientView:
    """Enrol a patient under a pseudonymous id, change their details, or move them."""
    study_to_change(session, actor, code)  # A 403 or 404 comes before a 412.
    with preconditions.on(
        lambda: service.get_patient(session, actor, code, subject_id).version
    ) as version:
        patient, is_new = service.save_patient(
            session,
            actor,
            code,
            subject_id,
            details,
            version=version,
            reason=reason,
            site=details.site,
        )
    if is_new:
        response.status_code = 201
    return patient_view(session, patient, response)


@router.get("", response_model_exclude_unset=True)
def get_patient(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, response: Response
) -> PatientView:
    """The record, and the patient's current advice."""
    return patient_view(session, service.get_patient(session, actor, code, subject_id), response)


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
