"""Recording counts, samples, injections and weights, one at a time. Nothing is ever erased."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

from pydantic import Field
from sqlalchemy import select

from app import clock
from app.audit import trail
from app.database import Session
from app.errors import Conflict, InvalidInput, NotFound, Stale
from app.patients.breaches import (
    UNSIGNED,
    breaches_by_date,
    breaches_of,
    is_signed_for,
    restrictions_of,
)
from app.patients.changes import record_changed
from app.patients.entry_checks import EntryCheck, EntryChecker, EntryOutcome, convert, is_same
from app.patients.history import earlier_protocols
from app.patients.readings import EntryKind, Reading, pending_samples
from app.patients.schemas import (
    NewEntry,
    NewInjection,
    NewMeasurement,
    PatientDetails,
    checked_reason,
)
from app.patients.service import lock_to_record, stage_enrolment
from app.patients.sources import note_sources
from app.patients.storing import live_entries, stage_entry, stage_void, stage_weight
from app.patients.tables import Entry, Patient
from app.planning.request import Injection
from app.planning.result import Output
from app.planning.timeline import describe_injections
from app.studies.service import lock_to_change
from app.studies.tables import Study


class EntryView(Output):
    id: int
    kind: EntryKind
    date: dt.date
    cd4: float | None
    ki67_count: float | None
    dose: float | None
    weight_kg: float | None
    lot: str | None
    checks: list[str] | None
    """The study's checks that `checked_by` confirmed before this injection."""
    checked_by: str | None
    recorded_by: str
    recorded_at: dt.datetime
    corrects_id: int | None
    """The voided entry that this one replaces."""
    voided_at: dt.datetime | None
    voided_by: str | None
    void_reason: str | None
    replicate: bool = False
    """The date has another count of the same kind."""
    pending: bool = False
    """A sample whose date has no CD4 count yet."""
    cycle: int | None = None
    slot: int | None = None
    deviations: list[str] = Field(default_factory=list)
    """How an injection departs from the protocol, or from a hold, cap, override or order."""


@dataclass(frozen=True)
class Recorded:
    entry: EntryView
    """For a duplicate, the entry that was there already."""
    outcome: EntryOutcome
    notes: list[str]
    """How the entry was read, its deviations, and the queries that are open about it."""


def add_entry(
    session: Session, patient: Patient, new: NewEntry, checks: list[str] | None = None
) -> Recorded:
    """Record an entry. `checks` are those that the actor confirmed before an injection."""
    lock_to_record(session, patient)
    recorded = _add(session, patient, new, checks)
    session.commit()
    return recorded


def enrol_patient(
    session: Session,
    study: Study,
    subject_id: str,
    details: PatientDetails,
    first_count: NewMeasurement | None,
    site: str | None = None,
) -> Patient:
    """Enrol a patient with a first count. If the count is refused, nobody is enrolled."""
    lock_to_change(session, study)
    with session.begin_nested():
        patient = stage_enrolment(session, study, subject_id, details, 0, site)
        if first_count:
            _add(session, patient, first_count)
    session.commit()
    return patient


def correct_entry(
    session: Session, patient: Patient, entry_id: int, new: NewEntry, reason: str
) -> Recorded:
    lock_to_record(session, patient)
    reason = checked_reason(reason)
    old = _live_entry(session, patient, entry_id)
    others = [entry for entry in live_entries(session, patient) if entry is not old]
    reading, check, notes = _check(patient, new, others)
    if reading.kind != old.kind:
        raise InvalidInput.at(reading.kind, f"Give the corrected {old.kind}, or void this entry.")
    if isinstance(new, NewInjection) and "lot" not in new.model_fields_set:
        new = new.model_copy(update={"lot": old.lot})
    given_by = old.recorded_at if reading.date <= patient.date_of(old.recorded_at) else clock.now()
    was_unsigned = UNSIGNED in (old.breaches or ())
    more = _injection_columns(session, patient, new, reading, others, given_by, was_unsigned)
    if (reading, more.get("lot")) == (old.reading, old.lot):
        raise Conflict("The correction is the same as the entry. Change a value, or leave it.")
    stage_void(session, old, reason, "corrected")
    if check.new:
        kept = {"corrects_id": old.id, "checks": old.checks, "checked_by": old.checked_by}
        entry = stage_entry(session, patient, check.new, **kept, **more)
    else:
        entry = _entry_with(reading, others)
    before, after = old.reading.given(), reading.given() | more
    trail.record(session, f"{old.kind}.corrected", old, old=before, new=after, reason=reason)
    record_changed(session, patient)
    session.commit()
    return _recorded(session, patient, entry, check, notes)


def void_entry(session: Session, patient: Patient, entry_id: int, reason: str) -> Entry:
    lock_to_record(session, patient)
    reason = checked_reason(reason)
    entry = _live_entry(session, patient, entry_id)
    stage_void(session, entry, reason, "voided")
    trail.record(session, f"{entry.kind}.voided", entry, old=entry.reading.given(), reason=reason)
    record_changed(session, patient)
    session.commit()
    return entry


def list_entries(session: Session, patient: Patient) -> list[EntryView]:
    """Return every entry by date, voided ones too. A count comes before its date's injection."""
    query = select(Entry).where(Entry.patient_id == patient.id)
    query = query.order_by(Entry.date, Entry.kind.desc(), Entry.id)
    entries = session.scalars(query.execution_options(populate_existing=True)).all()
    live = [entry for entry in entries if entry.voided_at is None]
    injections = [Injection(date=entry.date, dose=entry.dose) for entry in live if entry.dose]
    earlier = earlier_protocols(session, patient)
    given = {each.date: each for each in describe_injections(patient.protocol, injections, earlier)}
    breaches = breaches_by_date(live, patient.protocol, earlier)
    results = Counter(result for entry in live for result in _results(entry))
    pending = pending_samples([entry.reading for entry in live])

    def marks(entry: Entry) -> dict[str, object]:
        if entry.voided_at or entry.kind == "weight":
            return {}
        if entry.kind == "sample":
            return {"pending": entry.date in pending}
        if entry.kind == "injection":
            place = given[entry.date]
            deviations = breaches[entry.date] + place.deviations
            return {"cycle": place.cycle, "slot": place.slot, "deviations": deviations}
        return {"replicate": any(results[result] > 1 for result in _results(entry))}

    return [EntryView.model_validate(entry).model_copy(update=marks(entry)) for entry in entries]


def _add(
    session: Session, patient: Patient, new: NewEntry, checks: list[str] | None = None
) -> Recorded:
    live = live_entries(session, patient)
    reading, check, notes = _check(patient, new, live)
    if reading != check.new:
        note_sources(session, patient.study, None, {patient.subject_id: [reading]})
    if check.new is None:
        return _recorded(session, patient, _entry_with(reading, live), check, notes)
    more = _injection_columns(
        session, patient, new, reading, live, clock.now(), not session.actor.can_write
    )
    if checks:
        more |= {"checks": checks, "checked_by": session.actor.name}
    if reading.weight_kg and reading.date == patient.weighed_on:
        entry = stage_weight(session, patient, check.new)
    else:
        entry = stage_entry(session, patient, check.new, **more)
    values = check.new.given() | more
    if notes:
        values["as_sent"] = {name: sent for name, sent in new if sent is not None}
    trail.record(session, f"{entry.kind}.added", entry, new=values)
    record_changed(session, patient)
    return _recorded(session, patient, entry, check, notes)


def _injection_columns(
    session: Session,
    patient: Patient,
    new: NewEntry,
    reading: Reading,
    others: list[Entry],
    recorded_at: dt.datetime,
    needs_signature: bool,
) -> dict[str, object]:
    """Return an injection's lot and breaches, where it has them."""
    if not isinstance(new, NewInjection):
        return {}
    restrictions = restrictions_of(session, patient.study, [patient.id])[patient.id]
    record = [entry.reading for entry in others]
    breaches = breaches_of(reading, record, restrictions, patient.timezone, recorded_at)
    if needs_signature and not breaches and not is_signed_for(session, patient, reading):
        breaches = [UNSIGNED]
    return {name: value for name, value in (("lot", new.lot), ("breaches", breaches)) if value}


def _results(entry: Entry) -> list[tuple[dt.date, str]]:
    return [(entry.date, name) for name in entry.reading.given() if name != "date"]


def _live_entry(session: Session, patient: Patient, entry_id: int) -> Entry:
    entry = session.get(Entry, entry_id)
    if entry is None or entry.patient_id != patient.id:
        raise NotFound("This patient has no such entry.")
    if entry.voided_at:
        raise Stale(
            f"{entry.voided_by} has voided or corrected this entry already, so your change was "
            "not stored. Read the record again."
        )
    return entry


def _check(
    patient: Patient, new: NewEntry, live: list[Entry]
) -> tuple[Reading, EntryCheck, list[str]]:
    record = [entry.reading for entry in live]
    if isinstance(new.date, dt.datetime):
        new = new.model_copy(update={"date": patient.date_of(new.date)})
    reading, notes = convert(new, record)
    # A weight may go back to an earlier value of its date, so only the last one is a duplicate.
    replaced = [each for each in record if each.weight_kg and each.date == new.date][:-1]
    for weight in replaced:
        record.remove(weight)
    check = EntryChecker(patient.today(), record).admit(reading)
    if check.outcome == "conflict":
        raise Conflict(check.message)
    if check.outcome == "refused":
        raise InvalidInput.at(check.field, check.message)
    return reading, check, notes


def _entry_with(duplicate: Reading, live: list[Entry]) -> Entry:
    return next(entry for entry in reversed(live) if is_same(duplicate, entry.reading))


def _recorded(
    session: Session, patient: Patient, entry: Entry, check: EntryCheck, notes: list[str]
) -> Recorded:
    view = next(view for view in list_entries(session, patient) if view.id == entry.id)
    remarks = [check.message] if check.message else []
    if view.kind == "sample" and not view.pending:
        remarks.append("This date has a CD4 count already, so no result is awaited.")
    queries = [f"Query: {each.message}" for each in patient.queries if each.entry_id == entry.id]
    return Recorded(view, check.outcome, notes + remarks + view.deviations + queries)
