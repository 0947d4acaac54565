"""Routes for a patient's counts, injections and weights."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from app.paging import Page, page_of
from app.patients import entries, service
from app.patients.entries import EntryView, Recorded
from app.patients.schemas import (
    Correction,
    Explained,
    NewInjection,
    NewMeasurement,
    NewSample,
    NewWeight,
)
from app.web.dependencies import CurrentActor, DbSession, PagingQuery

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

EntryId = Annotated[int, Path(ge=1, le=2**31 - 1)]
_NOTHING_NEW = {"model": Recorded, "description": "It was in the record already."}


def _added(recorded: Recorded, response: Response) -> Recorded:
    if recorded.outcome == "duplicate":
        response.status_code = 200
    return recorded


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


@router.post("/weights", status_code=201, responses={200: _NOTHING_NEW})
def add_weight(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    weight: NewWeight,
    response: Response,
) -> Recorded:
    """Record a weight. A dose uses the last one on or before its date."""
    return _added(entries.add_entry(session, actor, code, subject_id, weight), response)


@router.post("/samples", status_code=201, responses={200: _NOTHING_NEW})
def add_sample(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    sample: NewSample,
    response: Response,
) -> Recorded:
    """Record that blood was drawn. A count of that date ends the wait, and so does voiding it."""
    return _added(entries.add_entry(session, actor, code, subject_id, sample), response)


@router.get("/weights")
def list_weights(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, paging: PagingQuery
) -> Page[EntryView]:
    """Every weight by date, voided ones too. Each is corrected or voided as an entry."""
    found = entries.list_entries(session, service.get_patient(session, actor, code, subject_id))
    return page_of([entry for entry in found if entry.kind == "weight"], paging)


@router.get("/entries")
def list_entries(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str, paging: PagingQuery
) -> Page[EntryView]:
    """Every count and injection by date, voided ones too, with ids and deviations."""
    found = entries.list_entries(session, service.get_patient(session, actor, code, subject_id))
    return page_of([entry for entry in found if entry.kind != "weight"], paging)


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
