"""Raising queries, and closing those that a change has answered. All under `lock_study`."""

import datetime as dt
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import select

from app import clock
from app.audit import trail
from app.database import Session
from app.patients import doubts
from app.patients.doubts import RECORD_CODES, Doubt
from app.patients.readings import Reading, weight_on
from app.patients.tables import VALUES, Entry, Patient, Query, QueryStatus, VoidKind
from app.plans.tables import Plan
from app.studies.tables import Study

DETAILS = (
    Patient.id,
    Patient.subject_id,
    Patient.start_date,
    Patient.max_dose,
    Patient.participation,
)
_FROM_DOUBT = ("code", "key", "message", "proposes", "proposes_cap")
_WEEK, _MONTH = dt.timedelta(days=7), dt.timedelta(days=31)


class StoredEntry(NamedTuple):
    """An entry without the weight of an ORM object, since a batch has many."""

    reading: Reading
    id: int
    recorded_at: dt.datetime
    voided_at: dt.datetime | None = None
    import_id: str | None = None
    breaches: list[str] | None = None
    void_kind: VoidKind | None = None


def update_queries(
    session: Session,
    study: Study,
    patient_ids: Sequence[int],
    raised: Mapping[int, Sequence[Doubt]],
) -> None:
    """Make a batch of patients' open queries match their records, and add those `raised`."""
    entries, queries = stored_entries(session, patient_ids), defaultdict(list)
    for query in session.scalars(select(Query).where(Query.patient_id.in_(patient_ids))):
        queries[query.patient_id].append(query)
    for patient in session.execute(select(*DETAILS).where(Patient.id.in_(patient_ids))).all():
        own, subject_id = queries[patient.id], patient.subject_id
        live = {entry.id: entry for entry in entries[patient.id] if not entry.voided_at}
        answered = {each.key for each in own if each.status in ("confirmed", "rejected")}
        found = record_doubts(session, study, patient, entries[patient.id], answered)
        if patient.participation == "active" and patient.max_dose:
            found += unasked(_about_cap(own, live, patient.max_dose), answered)
        shown = {doubt.key for doubt in found}
        for query in own:
            if query.status == "open" and _is_mended(query, live, shown):
                close_query(session, study, subject_id, query, "corrected")
        still_open = {query.key for query in own if query.status == "open"}
        entry_ids: dict[Reading | None, int] = {entry.reading: key for key, entry in live.items()}
        for doubt in unasked([*found, *raised.get(patient.id, ())], still_open):
            query = Query(
                patient_id=patient.id,
                entry_id=entry_ids.get(doubt.reading),
                raised_by=session.actor.name,
                raised_at=clock.now(),
                **{name: getattr(doubt, name) for name in _FROM_DOUBT},
            )
            session.add(query)
            _audit(session, study, subject_id, "raised", query)
    session.flush()


def record_doubts(
    session: Session,
    study: Study,
    patient: Any,
    entries: list[StoredEntry],
    answered: Container[str],
) -> list[Doubt]:
    """Return the open doubts that a record shows. An import's preview asks this of its drafts.

    Of `patient`, which need not be stored, only the `DETAILS` are read.
    """
    live = [entry.reading for entry in entries if not entry.voided_at]
    found = [*doubts.doubts_about(live, patient.start_date, answered), *_about_injections(entries)]
    if patient.participation == "active":
        found += _about_reduction(session, study, patient.id, live, patient.max_dose)
    return [doubt for doubt in found if doubt.key not in answered]


def _about_reduction(
    session: Session, study: Study, patient_id: int | None, live: list[Reading], cap: float | None
) -> list[Doubt]:
    """Ask whether a reduced dose is to stay, unless a cap keeps it or a plan advised it."""
    doubt = doubts.dose_reduced(live, study.protocol.doses)
    if not (doubt and doubt.reading and doubt.proposes_cap) or (cap and cap <= doubt.proposes_cap):
        return []
    date, dose = doubt.reading.date, doubt.reading.value
    plans = select(Plan.decision).where(Plan.patient_id == patient_id, Plan.as_of <= date)
    latest = plans.order_by(Plan.sequence.desc()).limit(20)
    advised = [
        each.dose
        for each in (session.scalars(latest) if patient_id else ())
        if each and each.date and each.dose and abs(each.date - date) < _WEEK
    ]
    # A first dose is a reduction only if a plan advised more.
    earlier = [each.value for each in live if each.dose and each.date < date]
    is_lower = bool(earlier) or any(each > dose for each in advised)
    was_advised = any(doubts.is_same_dose(each, dose) for each in advised)
    return [doubt] if is_lower and not was_advised else []


def _about_cap(queries: list[Query], live: dict[int, StoredEntry], cap: float) -> Iterator[Doubt]:
    """Doubt a cap if the reduced dose behind it is gone, and no later entry has that dose."""
    doses = {key: entry.reading.dose for key, entry in live.items() if entry.reading.dose}
    last = max((key for key, dose in doses.items() if doubts.is_same_dose(dose, cap)), default=0)
    for query in queries:
        is_its_source = query.status == "confirmed" and query.proposes_cap == cap
        if is_its_source and last < (query.entry_id or 0):
            yield doubts.reduction_withdrawn(query.key, cap)


def _about_injections(entries: list[StoredEntry]) -> Iterator[Doubt]:
    """Doubt each injection that was a breach, or was recorded under a weight now voided."""
    weights = [entry for entry in entries if entry.reading.weight_kg]
    is_reweighed = any(entry.voided_at for entry in weights)
    for entry in (entry for entry in entries if entry.reading.dose and not entry.voided_at):
        injection, at = entry.reading, entry.recorded_at
        if entry.breaches:
            yield doubts.against_instruction(injection, entry.breaches)
        if not is_reweighed:
            continue
        known = [
            e for e in weights if e.recorded_at <= at and not (e.voided_at and e.voided_at <= at)
        ]
        then = weight_on((e.reading for e in known), injection.date)
        now = weight_on((e.reading for e in weights if not e.voided_at), injection.date)
        if then and now and any(e.voided_at and e.reading.weight_kg == then for e in known):
            yield from doubts.weight_withdrawn(injection, then, now)


def _is_mended(query: Query, live: dict[int, StoredEntry], shown: set[str]) -> bool:
    if query.code == "injection_undone":
        # A corrected file may have moved the injection, but a person's entry must be that one.
        _, undone_on, last_id = query.key.split()
        date = dt.date.fromisoformat(undone_on)
        return any(
            entry.reading.date == date
            or (entry.import_id and abs(entry.reading.date - date) <= _MONTH)
            for entry in live.values()
            if entry.reading.dose and entry.id > int(last_id)
        )
    is_voided = query.entry_id is not None and query.entry_id not in live
    return is_voided or (query.code in RECORD_CODES and query.key not in shown)


def unasked(found: Iterable[Doubt], asked: Iterable[str]) -> list[Doubt]:
    """Return the doubts whose keys are not among `asked`, each once."""
    known = set(asked)
    return list({doubt.key: doubt for doubt in found if doubt.key not in known}.values())


def close_query(
    session: Session,
    study: Study,
    subject_id: str,
    query: Query,
    status: QueryStatus,
    reason: str | None = None,
) -> None:
    query.status, query.answer = status, reason
    query.closed_by, query.closed_at = session.actor.name, clock.now()
    _audit(session, study, subject_id, status, query)


def _audit(session: Session, study: Study, subject_id: str, event: str, query: Query) -> None:
    action, new = f"query.{event}", {"query": query.key, "message": query.message}
    trail.record(session, action, study, subject_id=subject_id, new=new, reason=query.answer)


def stored_entries(session: Session, patient_ids: Sequence[int]) -> dict[int, list[StoredEntry]]:
    """Return each patient's entries, voided ones too, in the order of recording."""
    others = (getattr(Entry, name) for name in StoredEntry._fields[1:])
    query = select(Entry.patient_id, *VALUES, *others).where(Entry.patient_id.in_(patient_ids))
    entries = defaultdict(list)
    for key, *row in session.execute(query.order_by(Entry.id)):
        entries[key].append(StoredEntry(Reading._make(row[: len(VALUES)]), *row[len(VALUES) :]))
    return entries
