"""Routes for a patient's counts, samples, injections and weights."""

from typing import Annotated

from fastapi import APIRouter, Path

from app.paging import Page, page_of
from app.patients import entries
from app.patients.entries import EntryView, Recorded
from app.patients.schemas import (
    Correction,
    Explained,
    NewEntry,
    NewInjection,
    NewMeasurement,
    NewSample,
    NewWeight,
)
from app.web.context import PagingQuery, PatientContext

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}", tags=["Patients"])

RowId = Annotated[int, Path(ge=1, le=2**31 - 1)]
_NOTHING_NEW = {"model": Recorded, "description": "It was in the record already."}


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
