"""Reading the trail. People see their studies' entries and their own; administrators see all."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

from pydantic import Json
from sqlalchemy import Select, select

from app.actor import Actor
from app.audit import trail
from app.audit.tables import AuditEntry
from app.database import Session
from app.paging import Page, Paging, paginate
from app.planning.result import Output

COLUMNS = tuple(AuditEntry.__table__.columns.keys())


class AuditEvent(Output):
    """Who did what and when, with the values before and after."""

    id: int
    at: dt.datetime
    actor: str
    actor_name: str
    action: str
    study: str | None
    subject_id: str | None
    target: str | None
    old: Json[dict[str, Any]] | None
    new: Json[dict[str, Any]] | None
    reason: str | None
    hash: str


def list_events(session: Session, study: str, subject_id: str, paging: Paging) -> Page[AuditEvent]:
    """List events, newest first. An empty `study` or `subject_id` matches all."""
    query = _visible(session.actor, study, subject_id).order_by(AuditEntry.id.desc())
    return paginate(session, query, paging).map(AuditEvent.model_validate)


def export_rows(
    session: Session, study: str, subject_id: str
) -> Iterator[tuple[str | int | None, ...]]:
    """Return rows of `COLUMNS`, oldest first. The export is audited before any row leaves."""
    query = _visible(session.actor, study, subject_id).with_only_columns(
        *AuditEntry.__table__.columns
    )
    trail.record(session, "audit.exported", study=study or None, subject_id=subject_id or None)
    session.commit()
    rows = session.execute(query.order_by(AuditEntry.id).execution_options(yield_per=2_000))
    return ((number, at.isoformat(timespec="microseconds"), *rest) for number, at, *rest in rows)


def _visible(actor: Actor, study: str, subject_id: str) -> Select[AuditEntry]:
    query = select(AuditEntry)
    if study:
        actor.require_study(study)
        query = query.where(AuditEntry.study == study)
    elif not actor.sees_all:
        code = AuditEntry.study
        in_reach = code.is_not(None) if actor.studies is None else code.in_(actor.studies)
        query = query.where(in_reach | (code.is_(None) & (AuditEntry.actor == actor.key)))
    return query.where(AuditEntry.subject_id == subject_id) if subject_id else query
