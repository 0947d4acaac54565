"""The audit trail for programs."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.audit import reading
from app.paging import Page
from app.web.context import Context, PagingQuery

router = APIRouter(tags=["Audit trail"])

StudyFilter = Annotated[str, Query(max_length=64, description="Only this study, by its code.")]
SubjectFilter = Annotated[str, Query(max_length=64, description="Only this patient.")]


@router.get("/audit")
def list_audit_events(
    ctx: Context, paging: PagingQuery, study: StudyFilter = "", subject_id: SubjectFilter = ""
) -> Page[reading.AuditEvent]:
    """List every change, sign-off, sign-in and export that you may see, newest first."""
    return reading.list_events(ctx.session, study, subject_id, paging)
