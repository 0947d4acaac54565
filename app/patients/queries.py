"""Raising queries, and closing those that a change has answered. All under `lock_study`."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.patients import doubts
from app.patients.doubts import RECORD_CODES, Doubt
from app.patients.readings import Reading, weight_on
from app.patients.tables import VALUES, Entry, Patient, Query, QueryStatus
from app.plans.tables import Plan
from app.studies.tables import Study

_WEEK, _MONTH = dt.timedelta(days=7), dt.timedelta(days=31)


class _Stored(NamedTuple):
    """An entry without the weight of an ORM object, since a batch has many."""

    reading: Reading
    id: int
    recorded_at: dt.datetime
    voided_at: dt.datetime | None = None
    import_id: str | None = None
    breaches: list[str] | None = None


def update_queries(
    session: Session,
    actor: Actor,
    study: Study,
    patient_ids: Sequence[int],
    raised: Mapping[int, Sequence[Doubt]],
) -> None:
    """Make a batch of patients' open queries match their records, and add those `raised`."""
    entries, queries = _entries(session, patient_ids), defaultdict(list)
    for query in session.scalars(select(Query).where(Query.patient_id.in_(patient_ids))):
        queries[query.patient_id].append(query)
    patients = select(
        *(Patient.id, Patient.subject_id, Patient.start_date),
        *(Patient.max_dose, Patient.participation),
    ).where(Patient.id.in_(patient_ids))
    for key, subject_id, start_date, cap, participation in session.execute(patients).all():
        live = {entry.id: entry for entry in entries[key] if not entry.voided_at}
        readings = [entry.reading for entry in live.values()]
        answered = {each.key for each in queries[key] if each.status in ("confirmed", "rejected")}
        found = doubts.doubts_about(readings, start_date, answered)
        found += _about_injections(entries[key])
        if participation == "active":
            found += about_reduction(session, study, key, readings, cap)
            found += _about_cap(queries[key], live, cap) if cap else ()
        found = unasked(found, answered)
        shown, still_open = {doubt.key for doubt in found}, set()
        for query in (query for query in queries[key] if query.status == "open"):
            if _is_mended(query, live, shown):
                close_query(session, actor, study, subject_id, query, "corrected")
            else:
                still_open.add(query.key)
        entry_ids = dict(zip(readings, live, strict=True))
        for doubt in unasked([*found, *raised.get(key, ())], still_open):
            query = Query(
                patient_id=key,
                entry_id=entry_ids.get(doubt.reading) if doubt.reading else None,
                code=doubt.code,
                key=doubt.key,
                message=doubt.message,
                proposes=doubt.proposes,
                proposes_cap=doubt.proposes_cap,
                raised_by=actor.name,
                raised_at=clock.now(),
            )
            session.add(query)
            _audit(session, actor, study, subject_id, "raised", query)
    session.flush()


def about_reduction(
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


def _about_cap(queries: list[Query], live: dict[int, _Stored], cap: float) -> Iterator[Doubt]:
    """Doubt a cap if the reduced dose behind it is gone, and no later entry has that dose."""
    doses = {key: entry.reading.dose for key, entry in live.items() if entry.reading.dose}
    last = max((key for key, dose in doses.items() if doubts.is_same_dose(dose, cap)), default=0)
    for query in queries:
        if (query.status, query.proposes_cap) == ("confirmed", cap) and last < (
            query.entry_id or 0
        ):
            yield doubts.reduction_withdrawn(query.key, cap)


def about_new_weights(
    session: Session, added: Mapping[int, list[Reading]]
) -> dict[int, list[Doubt]]:
    """Return the doubts about a batch of patients' stored injections, were these weights added."""
    now = clock.now()
    return {
        key: list(_about_injections([*stored, *(_Stored(new, 0, now) for new in added[key])]))
        for key, stored in _entries(session, list(added)).items()
    }


def _about_injections(entries: list[_Stored]) -> Iterator[Doubt]:
    """Doubt each injection that was a breach, or was recorded under a weight now voided."""
    weights = [entry for entry in entries if entry.reading.weight_kg]
    is_reweighed = any(entry.voided_at for entry in weights)
    for injection, _, at, _, _, breaches in (entry for entry in entries if entry.reading.dose):
        if breaches:
            yield doubts.against_instruction(injection, breaches)
        if not is_reweighed:
            continue
        known = [
            e for e in weights if e.recorded_at <= at and not (e.voided_at and e.voided_at <= at)
        ]
        then = weight_on((e.reading for e in known), injection.date)
        now = weight_on((e.reading for e in weights if not e.voided_at), injection.date)
        if then and now and any(e.voided_at and e.reading.weight_kg == then for e in known):
            yield from doubts.weight_withdrawn(injection, then, now)


def _is_mended(query: Query, live: dict[int, _Stored], shown: set[str]) -> bool:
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


def _entries(session: Session, patient_ids: Sequence[int]) -> dict[int, list[_Stored]]:
    """Return each patient's live entries and voided weights, in the order of recording."""
    query = select(
        Entry.patient_id, *VALUES, *(getattr(Entry, name) for name in _Stored._fields[1:])
    )
    query = query.where(
        Entry.patient_id.in_(patient_ids), Entry.voided_at.is_(None) | (Entry.kind == "weight")
    )
    entries = defaultdict(list)
    for key, *row in session.execute(query.order_by(Entry.id)):
        entries[key].append(_Stored(Reading._make(row[: len(VALUES)]), *row[len(VALUES) :]))
    return entries
