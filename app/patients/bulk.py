"""Many patients' rows in one transaction, with a few statements for each batch of patients."""

import datetime as dt
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.patients.changes import batches, records_changed
from app.patients.drafts import Draft
from app.patients.entry_checks import EntryCheck
from app.patients.readings import Reading
from app.patients.reports import OffStudy, Retraction
from app.patients.row_checks import Row, check_rows
from app.patients.schemas import checked_reason
from app.patients.tables import VALUES, Entry, Patient, SiteImport
from app.patients.weights import Weight, weight_on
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
    "known_cd4",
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
    for batch in batches(drafts if staged else []):
        _audit(session, actor, code, batch, source)
        ids = _store_patients(session, study, batch)
        _store_entries(session, actor, batch, ids, import_id)
        raised = {ids[draft.subject_id]: draft.doubts for draft in batch}
        records_changed(session, actor, study, list(raised), Priority.COHORT, raised)
    if staged and import_id and not actor.reaches_whole(code):
        _note_site_import(session, study, import_id, rows)
    return replace(_preview(checks, drafts), staged=staged)


def void_import(session: Session, actor: Actor, code: str, import_id: str, reason: str) -> int:
    """Void the live entries that an import added, for the caller to commit, and say how many."""
    study = lock_study(session, study_to_change(session, actor, code))
    reason = checked_reason(reason)
    theirs = (Entry.import_id == import_id, Entry.voided_at.is_(None))
    query = select(Patient.id, Patient.subject_id, *VALUES).join_from(Patient, Entry)
    voided = defaultdict(list)
    for key, subject_id, *values in session.execute(
        query.where(Patient.study_id == study.id, *theirs).order_by(Entry.id)
    ):
        voided[key, subject_id].append(Reading._make(values).given())
    for (_, subject_id), entries in voided.items():
        trail.record(
            session,
            actor,
            "entries.voided",
            study=code,
            subject_id=subject_id,
            target=f"import:{import_id}",
            old={"entries": entries},
            reason=reason,
        )
    void = update(Entry).values(
        voided_at=clock.now(), voided_by=actor.name, void_reason=reason, void_kind="undone"
    )
    for ids in batches([key for key, _ in voided]):
        session.connection().execute(void.where(Entry.patient_id.in_(ids), *theirs))
        records_changed(session, actor, study, ids, Priority.COHORT)
    return sum(map(len, voided.values()))


def dated_weights(session: Session, study: Study) -> dict[str, list[Weight]]:
    """Each patient's live weights, oldest first."""
    query = select(Patient.subject_id, Entry.date, Entry.weight_kg).join_from(Patient, Entry)
    query = query.where(
        Patient.study_id == study.id, Entry.kind == "weight", Entry.voided_at.is_(None)
    )
    weights = defaultdict(list)
    for subject_id, date, weight_kg in session.execute(query.order_by(Entry.date, Entry.id)):
        weights[subject_id].append(Weight(date=date, weight_kg=weight_kg))
    return dict(weights)


def enrolled_at(session: Session, study: Study) -> dict[str, Site | None]:
    """By subject id, each enrolled patient's site."""
    query = select(Patient.subject_id, Patient.site_id).where(Patient.study_id == study.id)
    sites: dict[int | None, Site] = {site.id: site for site in study.sites}
    return {subject_id: sites.get(site_id) for subject_id, site_id in session.execute(query)}


def known_cd4(
    session: Session, study: Study, subject_ids: Iterable[str]
) -> dict[tuple[str, dt.date], list[float]]:
    query = select(Patient.subject_id, Entry.date, Entry.cd4).join_from(Patient, Entry)
    query = query.where(Patient.study_id == study.id, Entry.voided_at.is_(None))
    counts = defaultdict(list)
    for batch in batches([each for each in set(subject_ids) if each.isprintable()]):
        for subject_id, date, cd4 in session.execute(query.where(Patient.subject_id.in_(batch))):
            if cd4 is not None:
                counts[subject_id, date].append(cd4)
    return dict(counts)


def _preview(checks: list[EntryCheck], drafts: list[Draft]) -> RowsPreview:
    new_subjects = [draft.subject_id for draft in drafts if draft.patient_id is None]
    queries = [(draft.subject_id, doubt.message) for draft in drafts for doubt in draft.doubts]
    return RowsPreview(checks, new_subjects, len(drafts), queries)


def _note_site_import(session: Session, study: Study, import_id: str, rows: Sequence[Row]) -> None:
    """Whoever reaches all of these patients may read the import's report, and undo it."""
    named = {unicodedata.normalize("NFC", row.subject_id.strip()) for row in rows}
    enrolled = select(Patient.subject_id, Patient.id).where(Patient.study_id == study.id)
    session.add_all(
        SiteImport(import_id=import_id, patient_id=key)
        for subject_id, key in session.execute(enrolled).all()
        if subject_id in named
    )


def _audit(session: Session, actor: Actor, code: str, drafts: Sequence[Draft], source: str) -> None:
    for draft in drafts:
        if draft.patient_id and not (draft.details or draft.readings):
            continue
        old = {name: draft.old_details[name] for name in draft.details}
        site = {"site": draft.site.code} if draft.site and not draft.patient_id else {}
        trail.record(
            session,
            actor,
            "patient.imported" if draft.patient_id else "patient.enrolled",
            study=code,
            subject_id=draft.subject_id,
            old=old if draft.patient_id and old else None,
            new=draft.details | site | {"entries": [reading.given() for reading in draft.readings]},
            reason=source,
        )


def _store_patients(session: Session, study: Study, drafts: Sequence[Draft]) -> dict[str, int]:
    new = [
        draft.old_details
        | draft.details
        | {"subject_id": draft.subject_id, "site_id": draft.site.id if draft.site else None}
        for draft in drafts
        if draft.patient_id is None
    ]
    edited = [
        draft.details | {"id": draft.patient_id, "version": draft.version + 1}
        for draft in drafts
        if draft.patient_id and draft.details
    ]
    if new:
        session.connection().execute(insert(Patient).values(study_id=study.id), new)
    if edited:
        session.execute(update(Patient), edited, execution_options={"synchronize_session": False})
    query = select(Patient.subject_id, Patient.id).where(
        Patient.study_id == study.id, Patient.subject_id.in_([each.subject_id for each in drafts])
    )
    return {row.subject_id: row.id for row in session.execute(query)}


def _store_entries(
    session: Session,
    actor: Actor,
    drafts: Sequence[Draft],
    ids: dict[str, int],
    import_id: str | None,
) -> None:
    statement = insert(Entry).values(
        recorded_by=actor.name, recorded_at=clock.now(), import_id=import_id
    )
    readings = [(ids[draft.subject_id], new) for draft in drafts for new in draft.readings]
    for batch in batches(readings):
        entries = [new._asdict() | {"patient_id": key, "kind": new.kind} for key, new in batch]
        session.connection().execute(statement, entries)
