"""Routes that stop a patient's advice or let it go on: holds, participation and queries."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from app.paging import Page, page_of
from app.patients import stops
from app.patients.schemas import Explained, HoldChange, ParticipationChange
from app.patients.service import get_patient
from app.patients.stops import QueryView
from app.web.api.patients import PatientView, patient_view
from app.web.dependencies import CurrentActor, DbSession, PagingQuery

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

QueryId = Annotated[int, Path(ge=1, le=2**31 - 1)]


@router.put("/hold", response_model_exclude_unset=True)
def put_hold(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    hold: HoldChange,
    response: Response,
) -> PatientView:
    """Add a hold, or end one. While any stands, there is no advice to inject."""
    if hold.on_hold:
        patient = stops.place_hold(session, actor, code, subject_id, hold.reason)
    else:
        patient = stops.end_hold(session, actor, code, subject_id, hold.hold_id, hold.reason)
    return patient_view(session, patient, response)


@router.post("/override/end", response_model_exclude_unset=True)
def end_override(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    why: Explained,
    response: Response,
) -> PatientView:
    """End the override that stands, without accepting any plan."""
    patient = stops.end_override(session, actor, code, subject_id, why.reason)
    return patient_view(session, patient, response)


@router.put("/participation", response_model_exclude_unset=True)
def put_participation(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    change: ParticipationChange,
    response: Response,
) -> PatientView:
    """Any status but `active` takes the patient off the worklist, and ends planning."""
    patient = stops.set_participation(
        session, actor, code, subject_id, change.status, change.reason
    )
    return patient_view(session, patient, response)


@router.post("/review", response_model_exclude_unset=True)
def record_review(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    why: Explained,
    response: Response,
) -> PatientView:
    """Go on although the counts so far put the model in doubt. Later ones can ask again."""
    patient = stops.record_review(session, actor, code, subject_id, why.reason)
    return patient_view(session, patient, response)


@router.get("/queries")
def list_queries(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, paging: PagingQuery
) -> Page[QueryView]:
    """Open queries, then closed ones, newest first."""
    patient = get_patient(session, actor, code, subject_id)
    return page_of(stops.list_queries(session, patient), paging)


@router.post("/queries/{query_id}/confirm")
def confirm_query(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    query_id: QueryId,
    why: Explained,
) -> QueryView:
    """The record is right as it is; or, where the query `proposes` something, that is true.

    If an entry is wrong, correct or void it instead, which closes its query.
    """
    return stops.answer_query(session, actor, code, subject_id, query_id, "confirmed", why.reason)


@router.post("/queries/{query_id}/reject")
def reject_query(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    query_id: QueryId,
    why: Explained,
) -> QueryView:
    """What the query `proposes` is untrue, and the patient stays on study."""
    return stops.answer_query(session, actor, code, subject_id, query_id, "rejected", why.reason)
