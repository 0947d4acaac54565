"""Writing entries and new patients. The caller checks them first, and commits."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.patients.changes import batches, records_changed
from app.patients.doubts import weights_agree
from app.patients.drafts import Draft
from app.patients.readings import Reading
from app.patients.tables import Entry, Patient, VoidKind
from app.plans.queue import Priority
from app.studies.tables import Study


def live_entries(session: Session, patient: Patient) -> list[Entry]:
    """Return the entries that are not voided, in the order of recording."""
    query = select(Entry).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    return list(session.scalars(query.order_by(Entry.id)))


def stage_entry(
    session: Session, actor: Actor, patient: Patient, new: Reading, **columns: Any
) -> Entry:
    entry = Entry(
        patient_id=patient.id,
        kind=new.kind,
        **new._asdict(),
        recorded_by=actor.name,
        recorded_at=clock.now(),
        **columns,
    )
    session.add(entry)
    session.flush()
    return entry


def stage_weight(session: Session, actor: Actor, patient: Patient, new: Reading) -> Entry:
    """Store a weight given in place of the newest. If that is under query, this corrects it."""
    weights = [entry for entry in live_entries(session, patient) if entry.kind == "weight"]
    last = max(weights, key=lambda entry: (entry.date, entry.id), default=None)
    if last and last.date > new.date:  # Since a move to a site that is a day behind.
        new = new._replace(date=last.date)
    if last is None or last.id not in patient.queried_weights or weights_agree(last.reading, new):
        return stage_entry(session, actor, patient, new)
    stage_void(session, actor, last, "Replaced by another weight while under query.", "corrected")
    return stage_entry(session, actor, patient, new, corrects_id=last.id)


def stage_void(session: Session, actor: Actor, entry: Entry, reason: str, kind: VoidKind) -> None:
    entry.voided_at, entry.voided_by = clock.now(), actor.name
    entry.void_reason, entry.void_kind = reason, kind
    session.flush()


def stage_drafts(
    session: Session,
    actor: Actor,
    study: Study,
    drafts: Sequence[Draft],
    priority: Priority,
    source: str | None = None,
    import_id: str | None = None,
) -> None:
    """Enrol or change patients, with their audit entries and re-plans. All enrolment is here."""
    for batch in batches(drafts):
        _audit(session, actor, study.code, batch, source)
        ids = _store_patients(session, study, batch)
        _store_entries(session, actor, batch, ids, import_id)
        raised = {ids[draft.subject_id]: draft.doubts for draft in batch}
        records_changed(session, actor, study, list(raised), priority, raised)


def _audit(
    session: Session, actor: Actor, code: str, drafts: Sequence[Draft], source: str | None
) -> None:
    for draft in drafts:
        if draft.patient_id and not (draft.details or draft.readings):
            continue
        old = {name: draft.old_details[name] for name in draft.details if draft.patient_id}
        site = {"site": draft.site.code} if draft.site and not draft.patient_id else {}
        trail.record(
            session,
            actor,
            "patient.imported" if draft.patient_id else "patient.enrolled",
            study=code,
            subject_id=draft.subject_id,
            old=old or None,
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
    readings = [(draft, new) for draft in drafts for new in draft.readings]
    for batch in batches(readings):
        entries = [
            new._asdict()
            | {"patient_id": ids[draft.subject_id], "kind": new.kind}
            | {"breaches": draft.breaches.get(new.date) if new.dose else None}
            for draft, new in batch
        ]
        session.connection().execute(statement, entries)
