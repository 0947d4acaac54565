"""The audit trail for people: a page, and its export."""

import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from app.audit import reading
from app.exports.files import csv_bytes
from app.web.api.audit import StudyFilter, SubjectFilter
from app.web.context import Context, PagingQuery
from app.web.forms.state import Form
from app.web.responses import CsvFile

router = APIRouter()


@router.get("/audit")
def show_audit_trail(
    ctx: Context, paging: PagingQuery, study: StudyFilter = "", subject: SubjectFilter = ""
) -> Response:
    filters = {"study": study.strip(), "subject": subject.strip()}
    return ctx.render(
        "audit/trail.html",
        page=reading.list_events(ctx.session, filters["study"], filters["subject"], paging),
        form=Form(filters),
        query=urlencode(filters),
        changes=changes,
    )


@router.get("/audit.csv")
def export_audit_trail(
    ctx: Context, study: StudyFilter = "", subject: SubjectFilter = ""
) -> Response:
    rows = reading.export_rows(ctx.session, study, subject)
    return CsvFile.named("audit-trail.csv", csv_bytes(reading.COLUMNS, rows))


def changes(event: reading.AuditEvent) -> list[tuple[str, str | None, str | None]]:
    """Return the name, the old value and the new value of each field in the event."""
    old, new = dict(_flattened(event.old or {})), dict(_flattened(event.new or {}))
    return [(name, old.get(name), new.get(name)) for name in old | new]


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield prefix + key, text
