"""Undoing an import's entries. One that another file or a person also gave stays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sqlalchemy import delete, func, insert, select, update

from app import clock
from app.audit import trail
from app.audit.trail import AuditKeys
from app.database import Session
from app.patients.changes import batches, records_changed
from app.patients.doubts import Doubt, injection_undone
from app.patients.entry_checks import is_same
from app.patients.readings import Reading
from app.patients.tables import VALUES, Entry, EntrySource, Patient
from app.planning.request import Injection
from app.planning.timeline import describe_injections
from app.plans.service import Priority
from app.studies.tables import Study

_IS_LIVE = Entry.voided_at.is_(None)


def note_sources(
    session: Session, study: Study, import_id: str | None, given: Mapping[str, Sequence[Reading]]
) -> None:
    """Note that an import, or else a person, has given these patients' entries again."""
    by_date = defaultdict(list)
    for subject_id, readings in given.items():
        for reading in readings:
            by_date[subject_id, reading.date].append(reading)
    query = select(Patient.subject_id, Entry.id, *VALUES).join_from(Patient, Entry)
    query = query.where(Patient.study_id == study.id, _IS_LIVE, Entry.import_id.is_not(None))
    repeated = []
    for batch in batches(list(given)):
        for subject_id, key, *values in session.execute(query.where(Patient.subject_id.in_(batch))):
            held = Reading._make(values)
            if any(is_same(new, held) for new in by_date.get((subject_id, held.date), ())):
                repeated.append(key)
    for ids in batches(repeated):
        if import_id:
            rows = [{"entry_id": key, "import_id": import_id} for key in ids]
            session.connection().execute(insert(EntrySource), rows)
        else:
            session.execute(update(Entry).where(Entry.id.in_(ids)).values(import_id=None))


def void_import(session: Session, study: Study, import_id: str, reason: str) -> int:
    """Void the entries that only this import gave and count them. The caller locks and commits."""
    _hand_over(session, import_id)
    theirs = (Entry.import_id == import_id, _IS_LIVE)
    query = select(Patient.id, Patient.subject_id, *VALUES).join_from(Patient, Entry)
    voided = defaultdict(list)
    for key, subject_id, *values in session.execute(
        query.where(Patient.study_id == study.id, *theirs).order_by(Entry.id)
    ):
        voided[key, subject_id].append(Reading._make(values))
    for (_, subject_id), entries in voided.items():
        keys: AuditKeys = {"subject_id": subject_id, "target": f"import:{import_id}"}
        old = {"entries": [entry.given() for entry in entries]}
        trail.record(session, "entries.voided", study, old=old, reason=reason, **keys)
    void = update(Entry).values(
        voided_at=clock.now(), voided_by=session.actor.name, void_reason=reason, void_kind="undone"
    )
    for ids in batches([key for key, _ in voided]):
        raised = _about_last_cycles(session, study, ids, import_id)
        session.connection().execute(void.where(Entry.patient_id.in_(ids), *theirs))
        records_changed(session, study, ids, Priority.COHORT, raised)
    return sum(map(len, voided.values()))


def _hand_over(session: Session, import_id: str) -> None:
    """Take an import out of every entry's sources, giving its own entries to another source."""
    connection = session.connection()
    connection.execute(delete(EntrySource).where(EntrySource.import_id == import_id))
    other = select(func.min(EntrySource.import_id)).where(EntrySource.entry_id == Entry.id)
    shared = (Entry.import_id == import_id, Entry.id.in_(select(EntrySource.entry_id)))
    connection.execute(update(Entry).where(*shared).values(import_id=other.scalar_subquery()))


def _about_last_cycles(
    session: Session, study: Study, patient_ids: Sequence[int], import_id: str
) -> dict[int, list[Doubt]]:
    """Doubt the import's injections of each last cycle, which a plan might advise again."""
    query = select(Entry.patient_id, Entry.date, Entry.dose, Entry.import_id).where(
        Entry.patient_id.in_(patient_ids), Entry.kind == "injection", _IS_LIVE
    )
    injections, undone = defaultdict(list), set()
    for key, date, dose, source in session.execute(query):
        injections[key].append(Injection(date=date, dose=dose))
        undone |= {(key, date)} if source == import_id else set()
    last_entry_id = session.connection().scalar(select(func.max(Entry.id))) or 0
    placed = {key: describe_injections(study.protocol, own) for key, own in injections.items()}
    return {
        key: [
            injection_undone(Reading(each.date, dose=each.dose), last_entry_id)
            for each in given
            if each.cycle == given[-1].cycle and (key, each.date) in undone
        ]
        for key, given in placed.items()
    }
