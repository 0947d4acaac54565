"""Raising queries, and closing those that a change has answered. All under `lock_study`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.patients.doubts import RECORD_CODES, Doubt, doubts_about
from app.patients.readings import Reading
from app.patients.reweighed import reweighed_doses
from app.patients.tables import VALUES, Entry, Patient, Query, QueryStatus
from app.studies.tables import Study


def update_queries(
    session: Session,
    actor: Actor,
    study: Study,
    patient_ids: Sequence[int],
    raised: Mapping[int, Sequence[Doubt]],
) -> None:
    """Make a batch of patients' open queries match their records, and add those `raised`."""
    entries = _live_entries(session, patient_ids)
    reweighed = reweighed_doses(session, patient_ids)
    queries = defaultdict(list)
    for query in session.scalars(select(Query).where(Query.patient_id.in_(patient_ids))):
        queries[query.patient_id].append(query)
    patients = select(Patient.id, Patient.subject_id, Patient.start_date)
    for key, subject_id, start_date in session.execute(
        patients.where(Patient.id.in_(patient_ids))
    ).all():
        live, asked = entries[key], queries[key]
        confirmed = {query.key for query in asked if query.status == "confirmed"}
        found = doubts_about(list(live.values()), start_date, confirmed)
        found += unasked(reweighed.get(key, ()), confirmed)
        standing, still_open = {doubt.key for doubt in found}, set()
        for query in (query for query in asked if query.status == "open"):
            is_mended = query.code in RECORD_CODES and query.key not in standing
            if is_mended or (query.entry_id and query.entry_id not in live):
                close_query(session, actor, study, subject_id, query, "corrected")
            else:
                still_open.add(query.key)
        entry_ids = {reading: entry_id for entry_id, reading in live.items()}
        for doubt in unasked([*found, *raised.get(key, ())], still_open):
            query = Query(
                patient_id=key,
                entry_id=entry_ids.get(doubt.reading) if doubt.reading else None,
                code=doubt.code,
                key=doubt.key,
                message=doubt.message,
                proposes=doubt.proposes,
                raised_by=actor.name,
                raised_at=clock.now(),
            )
            session.add(query)
            _audit(session, actor, study, subject_id, "raised", query)
    session.flush()


def unasked(doubts: Iterable[Doubt], asked: Iterable[str]) -> list[Doubt]:
    """Those whose keys are not among `asked`, each once."""
    known = set(asked)
    return list({doubt.key: doubt for doubt in doubts if doubt.key not in known}.values())


def close_query(
    session: Session,
    actor: Actor,
    study: Study,
    subject_id: str,
    query: Query,
    status: QueryStatus,
    reason: str | None = None,
) -> None:
    query.status, query.answer = status, reason
    query.closed_by, query.closed_at = actor.name, clock.now()
    _audit(session, actor, study, subject_id, status, query)


def _audit(
    session: Session, actor: Actor, study: Study, subject_id: str, event: str, query: Query
) -> None:
    trail.record(
        session,
        actor,
        f"query.{event}",
        study=study.code,
        subject_id=subject_id,
        new={"query": query.key, "message": query.message},
        reason=query.answer,
    )


def _live_entries(session: Session, patient_ids: Sequence[int]) -> dict[int, dict[int, Reading]]:
    """By patient, then by id, in the order of recording."""
    query = select(Entry.patient_id, Entry.id, *VALUES).order_by(Entry.id)
    query = query.where(Entry.patient_id.in_(patient_ids), Entry.voided_at.is_(None))
    entries: dict[int, dict[int, Reading]] = defaultdict(dict)
    for patient_id, entry_id, *values in session.execute(query):
        entries[patient_id][entry_id] = Reading._make(values)
    return entries
