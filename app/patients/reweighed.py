"""Injections that were recorded under a weight which has since been voided or corrected."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.patients.doubts import Doubt, weight_withdrawn
from app.patients.readings import weights_among
from app.patients.tables import Entry
from app.patients.weights import weight_on


def reweighed_doses(session: Session, patient_ids: Sequence[int]) -> dict[int, list[Doubt]]:
    """By patient."""
    affected = select(Entry.patient_id).where(
        Entry.patient_id.in_(patient_ids), Entry.kind == "weight", Entry.voided_at.is_not(None)
    )
    query = select(Entry).where(Entry.patient_id.in_(affected), Entry.kind != "measurement")
    records = defaultdict(list)
    for entry in session.scalars(
        query.order_by(Entry.id).execution_options(populate_existing=True)
    ):
        records[entry.patient_id].append(entry)
    return {key: list(_doubts(entries)) for key, entries in records.items()}


def _doubts(entries: list[Entry]) -> Iterator[Doubt]:
    live = [entry for entry in entries if not entry.voided_at]
    weights = weights_among([entry.reading for entry in live])
    for injection in (entry for entry in live if entry.dose):
        at = injection.recorded_at
        known = [
            e for e in entries if e.recorded_at <= at and (not e.voided_at or e.voided_at > at)
        ]
        then = weight_on(weights_among([entry.reading for entry in known]), injection.date)
        now = weight_on(weights, injection.date)
        if then and now and any(entry.voided_at and entry.weight_kg == then for entry in known):
            yield from weight_withdrawn(injection.reading, then, now)
