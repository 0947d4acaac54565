"""Many patients' rows in one transaction, with a few statements for each batch of patients."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.patients.changes import batches, records_changed
from app.patients.entry_checks import EntryCheck
from app.patients.row_checks import Change, Row, judge_rows
from app.patients.tables import Entry, Patient
from app.plans.queue import Priority
from app.studies.service import lock_study, study_to_change
from app.studies.tables import Study

__all__ = [
    "EntryCheck",
    "Row",
    "RowsPreview",
    "known_cd4",
    "known_weights",
    "preview_rows",
    "stage_rows",
]


@dataclass(frozen=True)
class RowsPreview:
    verdicts: list[EntryCheck]
    """One for each row, in order."""
    new_subjects: list[str]
    changed_patients: int
    staged: bool = False


def preview_rows(session: Session, actor: Actor, code: str, rows: Sequence[Row]) -> RowsPreview:
    """Changes nothing."""
    verdicts, changes = judge_rows(session, study_to_change(session, actor, code), rows)
    return RowsPreview(verdicts, _new_subjects(changes), len(changes))


def stage_rows(
    session: Session,
    actor: Actor,
    code: str,
    rows: Sequence[Row],
    *,
    source: str,
    leave_out: bool = False,
) -> RowsPreview:
    """Write the rows, their audit entries and their re-plans, for the caller to commit.

    One row that conflicts or is refused stops them all, unless `leave_out`.
    """
    study = lock_study(session, study_to_change(session, actor, code))
    verdicts, changes = judge_rows(session, study, rows)
    new_subjects = _new_subjects(changes)
    staged = leave_out or not any(verdict.blocks for verdict in verdicts)
    for batch in batches(changes if staged else []):
        _audit(session, actor, code, batch, source)
        ids = _store_patients(session, study, batch)
        _store_entries(session, actor, batch, ids)
        records_changed(session, actor, study, list(ids.values()), Priority.COHORT)
    return RowsPreview(verdicts, new_subjects, len(changes), staged)


def known_weights(session: Session, study: Study) -> dict[str, float]:
    query = select(Patient.subject_id, Patient.weight_kg).where(Patient.study_id == study.id)
    return {subject_id: weight for subject_id, weight in session.execute(query) if weight}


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


def _new_subjects(changes: list[Change]) -> list[str]:
    return [change.subject_id for change in changes if change.patient_id is None]


def _audit(
    session: Session, actor: Actor, code: str, changes: Sequence[Change], source: str
) -> None:
    for change in changes:
        old = {name: change.old_details[name] for name in change.details}
        trail.record(
            session,
            actor,
            "patient.imported" if change.patient_id else "patient.enrolled",
            study=code,
            subject_id=change.subject_id,
            old=old if change.patient_id and old else None,
            new=change.details | {"entries": [reading.given() for reading in change.readings]},
            reason=source,
        )


def _store_patients(session: Session, study: Study, changes: Sequence[Change]) -> dict[str, int]:
    new = [
        change.old_details | change.details | {"subject_id": change.subject_id}
        for change in changes
        if change.patient_id is None
    ]
    edited = [
        change.details | {"id": change.patient_id, "version": change.version + 1}
        for change in changes
        if change.patient_id and change.details
    ]
    if new:
        session.connection().execute(insert(Patient).values(study_id=study.id), new)
    if edited:
        session.execute(update(Patient), edited, execution_options={"synchronize_session": False})
    query = select(Patient.subject_id, Patient.id).where(
        Patient.study_id == study.id, Patient.subject_id.in_([each.subject_id for each in changes])
    )
    return {row.subject_id: row.id for row in session.execute(query)}


def _store_entries(
    session: Session, actor: Actor, changes: Sequence[Change], ids: dict[str, int]
) -> None:
    statement = insert(Entry).values(recorded_by=actor.name, recorded_at=clock.now())
    readings = [(ids[change.subject_id], new) for change in changes for new in change.readings]
    for batch in batches(readings):
        entries = [new._asdict() | {"patient_id": key, "kind": new.kind} for key, new in batch]
        session.connection().execute(statement, entries)
