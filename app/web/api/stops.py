"""Routes that stop a patient's advice or let it go on: holds, participation and queries."""

from fastapi import APIRouter

from app.paging import Page, page_of
from app.patients import stops
from app.patients.schemas import Explained, HoldChange, ParticipationChange
from app.patients.stops import QueryView
from app.web.api.entries import RowId
from app.web.api.patients import PatientView, patient_view
from app.web.context import PagingQuery, PatientContext

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])


@router.put("/hold", response_model_exclude_unset=True)
def put_hold(ctx: PatientContext, hold: HoldChange) -> PatientView:
    """Add a hold, or end one. While any stands, there is no advice to inject."""
    if hold.on_hold:
        patient = stops.place_hold(*ctx.for_patient, hold.reason)
    else:
        patient = stops.end_hold(*ctx.for_patient, hold.hold_id, hold.reason)
    return patient_view(ctx, patient)


@router.post("/override/end", response_model_exclude_unset=True)
def end_override(ctx: PatientContext, why: Explained) -> PatientView:
    """End the override or order, without accepting any plan."""
    patient = stops.end_override(*ctx.for_patient, why.reason)
    return patient_view(ctx, patient)


@router.put("/participation", response_model_exclude_unset=True)
def put_participation(ctx: PatientContext, change: ParticipationChange) -> PatientView:
    """Set the participation. Any status but `active` takes the patient off study."""
    patient = stops.set_participation(*ctx.for_patient, change.status, change.reason)
    return patient_view(ctx, patient)


@router.post("/review", response_model_exclude_unset=True)
def record_review(ctx: PatientContext, why: Explained) -> PatientView:
    """Go on although the counts so far put the model in doubt. Later ones can ask again."""
    patient = stops.record_review(*ctx.for_patient, why.reason)
    return patient_view(ctx, patient)


@router.get("/queries")
def list_queries(ctx: PatientContext, paging: PagingQuery) -> Page[QueryView]:
    """List the open queries, then the closed ones, newest first."""
    return page_of(stops.list_queries(ctx.session, ctx.patient), paging)


@router.post("/queries/{query_id}/confirm")
def confirm_query(ctx: PatientContext, query_id: RowId, why: Explained) -> QueryView:
    """Confirm that the record is right, or accept the query's `proposes` or `proposes_cap`.

    If an entry is wrong, correct or void it instead, which closes its query.
    """
    return stops.answer_query(*ctx.for_patient, query_id, "confirmed", why.reason)


@router.post("/queries/{query_id}/reject")
def reject_query(ctx: PatientContext, query_id: RowId, why: Explained) -> QueryView:
    """Reject the query's `proposes` or `proposes_cap`, so that the patient stays as they are."""
    return stops.answer_query(*ctx.for_patient, query_id, "rejected", why.reason)
