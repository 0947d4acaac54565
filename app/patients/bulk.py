"""Many patients' rows in one transaction, with a few statements for each batch of patients."""

import datetime as dt
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.patients.changes import batches
from app.patients.doubts import OffStudy, Retraction
from app.patients.drafts import Draft
from app.patients.entry_checks import EntryCheck
from app.patients.readings import EntryValue, Reading, Weight, reading_of, weight_on
from app.patients.row_checks import Row, check_rows
from app.patients.schemas import check_subject_id
from app.patients.sources import note_sources, void_import
from app.patients.storing import stage_drafts
from app.patients.tables import Entry, Patient, SiteImport
from app.plans.queue import Priority
from app.studies.service import lock_study, study_to_change
from app.studies.tables import Site, Study

__all__ = [
    "EntryCheck",
    "OffStudy",
    "Retraction",
    "Row",
    "RowsPreview",
    "Weight",
    "dated_weights",
    "enrolled_at",
    "known_values",
    "preview_rows",
    "stage_rows",
    "void_import",
    "weight_on",
]


@dataclass(frozen=True)
class RowsPreview:
    checks: list[EntryCheck]
    """One for each row, in order."""
    new_subjects: list[str]
    changed_patients: int
    queries: list[tuple[str, str]]
    """The subject id and message of each query that the rows raise."""
    staged: bool = False


def preview_rows(session: Session, actor: Actor, code: str, rows: Sequence[Row]) -> RowsPreview:
    """Say what `stage_rows` would do. Changes nothing."""
    return _preview(*check_rows(session, actor, study_to_change(session, actor, code), rows))


def stage_rows(
    session: Session,
    actor: Actor,
    code: str,
    rows: Sequence[Row],
    *,
    source: str,
    leave_out: bool = False,
    import_id: str | None = None,
) -> RowsPreview:
    """Write the rows, their audit entries and their re-plans, for the caller to commit.

    One row that conflicts or is refused stops them all, unless `leave_out`.
    """
    study = lock_study(session, study_to_change(session, actor, code))
    checks, drafts = check_rows(session, actor, study, rows)
    staged = leave_out or not any(check.blocks for check in checks)
    if staged:
        note_sources(session, study, import_id, _repeated(rows, checks))
        stage_drafts(session, actor, study, drafts, Priority.COHORT, source, import_id)
    if staged and import_id and not actor.reaches_whole(code):
        _note_site_import(session, study, import_id, rows)
    return replace(_preview(checks, drafts), staged=staged)


def dated_weights(session: Session, study: Study) -> dict[str, list[Weight]]:
    """Return each patient's live weights, oldest first."""
    query = select(Patient.subject_id, Entry.date, Entry.weight_kg).join_from(Patient, Entry)
    query = query.where(
        Patient.study_id == study.id, Entry.kind == "weight", Entry.voided_at.is_(None)
    )
    weights = defaultdict(list)
    for subject_id, date, weight_kg in session.execute(query.order_by(Entry.date, Entry.id)):
        weights[subject_id].append(Weight(date=date, weight_kg=weight_kg))
    return dict(weights)


def enrolled_at(session: Session, study: Study) -> dict[str, Site | None]:
    """Return each enrolled patient's site, by subject id."""
    query = select(Patient.subject_id, Patient.site_id).where(Patient.study_id == study.id)
    sites: dict[int | None, Site] = {site.id: site for site in study.sites}
    return {subject_id: sites.get(site_id) for subject_id, site_id in session.execute(query)}


def known_values(
    session: Session, study: Study, column: str, subject_ids: Iterable[str]
) -> dict[tuple[str, dt.date], list[float]]:
    """Return these patients' live values of one column, `cd4` or `dose`, by subject id and date."""
    query = select(Patient.subject_id, Entry.date, getattr(Entry, column)).join_from(Patient, Entry)
    query = query.where(Patient.study_id == study.id, Entry.voided_at.is_(None))
    values = defaultdict(list)
    for batch in batches([each for each in set(subject_ids) if each.isprintable()]):
        for subject_id, date, value in session.execute(query.where(Patient.subject_id.in_(batch))):
            if value is not None:
                values[subject_id, date].append(value)
    return dict(values)


def _preview(checks: list[EntryCheck], drafts: list[Draft]) -> RowsPreview:
    new_subjects = [draft.subject_id for draft in drafts if draft.patient_id is None]
    queries = [(draft.subject_id, doubt.message) for draft in drafts for doubt in draft.doubts]
    return RowsPreview(checks, new_subjects, len(drafts), queries)


def _repeated(rows: Sequence[Row], checks: list[EntryCheck]) -> dict[str, list[Reading]]:
    """Return, by subject id, the rows with a value that was not stored since it was there."""
    repeated = defaultdict(list)
    for row, check in zip(rows, checks, strict=True):
        if isinstance(row.value, EntryValue) and not check.blocks:
            reading = reading_of(row.value)
            if reading != check.new:
                repeated[check_subject_id(row.subject_id)].append(reading)
    return repeated


def _note_site_import(session: Session, study: Study, import_id: str, rows: Sequence[Row]) -> None:
    """Store whom an import names: whoever reaches them all may read its report, and undo it."""
    named = {unicodedata.normalize("NFC", row.subject_id.strip()) for row in rows}
    enrolled = select(Patient.subject_id, Patient.id).where(Patient.study_id == study.id)
    session.add_all(
        SiteImport(import_id=import_id, patient_id=key)
        for subject_id, key in session.execute(enrolled).all()
        if subject_id in named
    )
