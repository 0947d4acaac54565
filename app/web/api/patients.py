"""Routes for one patient: the record and its entries, its plans, and what stops its advice."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Path, Query

from app.advice.current import current_advice
from app.advice.plans import PlanSummary
from app.advice.states import Advice
from app.paging import Page, page_of
from app.patients import entries, service, stops
from app.patients.entries import EntryView, Recorded
from app.patients.history import history_of
from app.patients.replanning import request_plan
from app.patients.schemas import (
    Correction,
    Explained,
    HoldChange,
    NewEntry,
    NewInjection,
    NewMeasurement,
    NewSample,
    NewWeight,
    ParticipationChange,
    PatientAtSite,
    PlanDate,
)
from app.patients.stops import QueryView
from app.patients.tables import Participation
from app.planning.parameters import Parameters
from app.planning.request import Absence, Injection, Measurement
from app.planning.result import Output
from app.plans.schemas import MAX_REASON, PlanReceipt
from app.web.api.plans import IdempotencyKey, receipt
from app.web.context import PagingQuery, PatientContext
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

RowId = Annotated[int, Path(ge=1, le=2**31 - 1)]
_NOTHING_NEW = {"model": Recorded, "description": "It was in the record already."}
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
    """The live counts by date, as a plan request's `history` takes them."""
    injections: list[Injection]
    pending: list[dt.date]
    """The dates of samples whose results have not come back."""
    advice: Advice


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
    study = ctx.study
    ctx.actor.require_write()  # A 403 or 404 comes before a 412.
    with preconditions.on(lambda: ctx.patient.version) as version:
        _, is_new = service.save_patient(
            ctx.session, study, ctx.subject_id, details, version, reason, details.site
        )
    ctx.response.status_code = 201 if is_new else 200
    return get_patient(ctx)


@router.get("", response_model_exclude_unset=True)
def get_patient(ctx: PatientContext) -> PatientView:
    """Get the record, and the patient's current advice."""
    patient, history = ctx.patient, history_of(ctx.session, ctx.patient)
    set_etag(ctx.response, patient.version)
    own = {name: getattr(history, name) for name in ("measurements", "injections", "pending")}
    own["advice"] = current_advice(patient).model_dump()  # So that no key of it counts as unset.
    return PatientView.of_row(patient, study=ctx.code, site=patient.site_code, **own)


@router.post("/plans", status_code=202)
def plan_patient(
    ctx: PatientContext, date: PlanDate | None = None, idempotency_key: IdempotencyKey = None
) -> PlanReceipt:
    """Plan from the record as it is now. If today's plan of it exists, you get that one."""
    as_of = date.as_of if date else None
    return receipt(request_plan(ctx.session, ctx.patient, as_of, idempotency_key), ctx.response)


@router.get("/plans")
def list_patient_plans(ctx: PatientContext, paging: PagingQuery) -> Page[PlanSummary]:
    """List the patient's plans, newest first."""
    return service.patient_plans(ctx.session, ctx.patient, paging).map(PlanSummary.of)


@router.put("/hold", response_model_exclude_unset=True)
def put_hold(ctx: PatientContext, hold: HoldChange) -> PatientView:
    """Add a hold, or end one. While any stands, there is no advice to inject."""
    if hold.on_hold:
        stops.place_hold(ctx.session, ctx.patient, hold.reason)
    else:
        stops.end_hold(ctx.session, ctx.patient, hold.hold_id, hold.reason)
    return get_patient(ctx)


@router.post("/override/end", response_model_exclude_unset=True)
def end_override(ctx: PatientContext, why: Explained) -> PatientView:
    """End the override or order, without accepting any plan."""
    stops.end_override(ctx.session, ctx.patient, why.reason)
    return get_patient(ctx)


@router.put("/participation", response_model_exclude_unset=True)
def put_participation(ctx: PatientContext, change: ParticipationChange) -> PatientView:
    """Set the participation. Any status but `active` takes the patient off study."""
    stops.set_participation(ctx.session, ctx.patient, change.status, change.reason)
    return get_patient(ctx)


@router.post("/review", response_model_exclude_unset=True)
def record_review(ctx: PatientContext, why: Explained) -> PatientView:
    """Go on although the counts so far put the model in doubt. Later ones can ask again."""
    stops.record_review(ctx.session, ctx.patient, why.reason)
    return get_patient(ctx)


@router.get("/queries")
def list_queries(ctx: PatientContext, paging: PagingQuery) -> Page[QueryView]:
    """List the open queries, then the closed ones, newest first."""
    return page_of(stops.list_queries(ctx.session, ctx.patient), paging)


@router.post("/queries/{query_id}/confirm")
def confirm_query(ctx: PatientContext, query_id: RowId, why: Explained) -> QueryView:
    """Confirm that the record is right, or accept the query's `proposes` or `proposes_cap`.

    If an entry is wrong, correct or void it instead, which closes its query.
    """
    return stops.answer_query(ctx.session, ctx.patient, query_id, "confirmed", why.reason)


@router.post("/queries/{query_id}/reject")
def reject_query(ctx: PatientContext, query_id: RowId, why: Explained) -> QueryView:
    """Reject the query's `proposes` or `proposes_cap`, so that the patient stays as they are."""
    return stops.answer_query(ctx.session, ctx.patient, query_id, "rejected", why.reason)


def _add(ctx: PatientContext, new: NewEntry) -> Recorded:
    recorded = entries.add_entry(ctx.session, ctx.patient, new)
    ctx.response.status_code = 200 if recorded.outcome == "duplicate" else 201
    return recorded


@router.post("/measurements", status_code=201, responses={200: _NOTHING_NEW})
def add_measurement(ctx: PatientContext, count: NewMeasurement) -> Recorded:
    """Record a count. The same one again adds nothing; another on its date is a replicate."""
    return _add(ctx, count)


@router.post("/injections", status_code=201, responses={200: _NOTHING_NEW})
def add_injection(ctx: PatientContext, injection: NewInjection) -> Recorded:
    """Record an injection. The same one again adds nothing; another on its date gives 409."""
    return _add(ctx, injection)


@router.post("/weights", status_code=201, responses={200: _NOTHING_NEW})
def add_weight(ctx: PatientContext, weight: NewWeight) -> Recorded:
    """Record a weight. A dose uses the last one on or before its date."""
    return _add(ctx, weight)


@router.post("/samples", status_code=201, responses={200: _NOTHING_NEW})
def add_sample(ctx: PatientContext, sample: NewSample) -> Recorded:
    """Record that blood was drawn. A count of that date ends the wait, and so does voiding it."""
    return _add(ctx, sample)


@router.get("/weights")
def list_weights(ctx: PatientContext, paging: PagingQuery) -> Page[EntryView]:
    """List every weight by date, voided ones too. Each is corrected or voided as an entry."""
    found = entries.list_entries(ctx.session, ctx.patient)
    return page_of([entry for entry in found if entry.kind == "weight"], paging)


@router.get("/entries")
def list_entries(ctx: PatientContext, paging: PagingQuery) -> Page[EntryView]:
    """List every count, sample and injection by date, voided ones too, with ids and deviations."""
    found = entries.list_entries(ctx.session, ctx.patient)
    return page_of([entry for entry in found if entry.kind != "weight"], paging)


@router.post("/entries/{entry_id}/correction", status_code=201)
def correct_entry(ctx: PatientContext, entry_id: RowId, correction: Correction) -> Recorded:
    """Void an entry and add the right one. If someone has done so already, you get 409."""
    return entries.correct_entry(
        ctx.session, ctx.patient, entry_id, correction.entry, correction.reason
    )


@router.post("/entries/{entry_id}/void")
def void_entry(ctx: PatientContext, entry_id: RowId, why: Explained) -> EntryView:
    """Take an entry out of planning. It stays in the record, with the reason."""
    entry = entries.void_entry(ctx.session, ctx.patient, entry_id, why.reason)
    return EntryView.model_validate(entry)
