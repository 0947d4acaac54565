"""Writing single entries. The caller checks them first, and audits."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.patients.doubts import weights_agree
from app.patients.readings import Reading
from app.patients.tables import Entry, Patient, VoidKind


def live_entries(session: Session, patient: Patient) -> list[Entry]:
    """In the order of recording."""
    query = select(Entry).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    return list(session.scalars(query.order_by(Entry.id)))


def stage_entry(
    session: Session, actor: Actor, patient: Patient, new: Reading, corrects_id: int | None = None
) -> Entry:
    entry = Entry(
        patient_id=patient.id,
        kind=new.kind,
        **new._asdict(),
        recorded_by=actor.name,
        recorded_at=clock.now(),
        corrects_id=corrects_id,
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
    doubted = {query.entry_id for query in patient.queries if query.code == "unlikely_weight"}
    if last is None or last.id not in doubted or weights_agree(last.reading, new):
        return stage_entry(session, actor, patient, new)
    stage_void(session, actor, last, "Replaced by another weight while under query.", "corrected")
    return stage_entry(session, actor, patient, new, corrects_id=last.id)


def stage_void(session: Session, actor: Actor, entry: Entry, reason: str, kind: VoidKind) -> None:
    entry.voided_at, entry.voided_by = clock.now(), actor.name
    entry.void_reason, entry.void_kind = reason, kind
    session.flush()
