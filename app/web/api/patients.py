"""Routes for one patient's record."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Query

from app.advice.current import current_advice
from app.advice.plan_views import PlanSummary
from app.advice.states import Advice
from app.paging import Page
from app.patients import service
from app.patients.history import history_of
from app.patients.replanning import request_plan
from app.patients.schemas import PatientAtSite, PlanDate
from app.patients.tables import Participation, Patient
from app.planning.parameters import Parameters
from app.planning.request import Absence, Injection, Measurement
from app.planning.result import Output
from app.plans.schemas import MAX_REASON, PlanReceipt
from app.studies.service import study_to_change
from app.web.api.plans import IdempotencyKey, receipt
from app.web.context import PagingQuery, PatientContext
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


def patient_view(ctx: PatientContext, patient: Patient) -> PatientView:
    """Return the record. Counts and parameters come back as they went in, and advice in full."""
    history = history_of(ctx.session, patient)
    set_etag(ctx.response, patient.version)
    own = {"study": patient.study.code, "site": patient.site_code}
    own |= {name: getattr(history, name) for name in ("measurements", "injections", "pending")}
    copied = {
        name: getattr(patient, name) for name in PatientView.model_fields.keys() - {*own, "advice"}
    }
    return PatientView(**own, **copied, advice=current_advice(patient).model_dump())


@router.put(
    "",
    response_model_exclude_unset=True,
    responses={201: {"model": PatientView, "description": "Enrolled."}},
)
def put_patient(
    ctx: PatientContext,
    details: PatientAtSite,
    preconditions: Preconditions,
    reason: ReasonQuery = "",
) -> PatientView:
    """Enrol a patient under a pseudonymous id, change their details, or move them."""
    study_to_change(*ctx.for_study)  # A 403 or 404 comes before a 412.
    with preconditions.on(lambda: ctx.patient.version) as version:
        patient, is_new = service.save_patient(
            *ctx.for_patient, details, version=version, reason=reason, site=details.site
        )
    if is_new:
        ctx.response.status_code = 201
    return patient_view(ctx, patient)


@router.get("", response_model_exclude_unset=True)
def get_patient(ctx: PatientContext) -> PatientView:
    """Get the record, and the patient's current advice."""
    return patient_view(ctx, ctx.patient)


@router.post("/plans", status_code=202)
def plan_patient(
    ctx: PatientContext, date: PlanDate | None = None, idempotency_key: IdempotencyKey = None
) -> PlanReceipt:
    """Plan from the record as it is now. If today's plan of it exists, you get that one."""
    as_of = date.as_of if date else None
    return receipt(request_plan(*ctx.for_patient, as_of, idempotency_key), ctx.response)


@router.get("/plans")
def list_patient_plans(ctx: PatientContext, paging: PagingQuery) -> Page[PlanSummary]:
    """List the patient's plans, newest first."""
    return service.patient_plans(ctx.session, ctx.patient, paging).map(PlanSummary.of)
