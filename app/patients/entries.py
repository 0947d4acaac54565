"""Recording counts and injections, one at a time. Nothing is erased: entries are voided."""

import datetime as dt
import math
from collections import Counter
from dataclasses import dataclass

from pydantic import ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.errors import Conflict, InvalidInput, NotFound, Stale
from app.patients.changes import record_changed
from app.patients.conversion import convert
from app.patients.entry_checks import EntryCheck, EntryChecker, Outcome, Reading, reading_of
from app.patients.schemas import Explained, NewInjection, NewMeasurement, PatientDetails
from app.patients.service import audit, patient_to_change, stage_patient
from app.patients.tables import Entry, Kind, Patient
from app.planning.fields import validated
from app.planning.request import Injection
from app.planning.result import Output
from app.planning.timeline import describe_injections
from app.studies.service import lock_study, study_to_change


class EntryView(Output):
    model_config = ConfigDict(from_attributes=True)

    id: int
    kind: Kind
    date: dt.date
    cd4: float | None
    ki67_count: float | None
    dose: float | None
    recorded_by: str
    recorded_at: dt.datetime
    corrects_id: int | None
    """The voided entry that this one replaces."""
    voided_at: dt.datetime | None
    voided_by: str | None
    void_reason: str | None
    replicate: bool = False
    """The date has another count of the same kind."""
    cycle: int | None = None
    slot: int | None = None
    deviations: list[str] = Field(default_factory=list)
    """How an injection departs from the protocol."""


@dataclass(frozen=True)
class Recorded:
    entry: EntryView
    """For a duplicate, the entry that was there already."""
    outcome: Outcome
    notes: list[str]


def add_entry(
    session: Session, actor: Actor, code: str, subject_id: str, new: NewMeasurement | NewInjection
) -> Recorded:
    patient = patient_to_change(session, actor, code, subject_id)
    recorded = _add(session, actor, patient, new)
    session.commit()
    return recorded


def enrol_patient(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    details: PatientDetails,
    first_count: NewMeasurement | None,
) -> Patient:
    """All or nothing: a count that is refused leaves no patient behind."""
    study = lock_study(session, study_to_change(session, actor, code))
    with session.begin_nested():
        patient, _ = stage_patient(session, actor, study, subject_id, details, version=0)
        if first_count:
            _add(session, actor, patient, first_count)
    session.commit()
    return patient


def correct_entry(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    entry_id: int,
    new: NewMeasurement | NewInjection,
    reason: str,
) -> Recorded:
    patient = patient_to_change(session, actor, code, subject_id)
    reason = validated(Explained, {"reason": reason}).reason
    old = _live_entry(session, patient, entry_id)
    others = [entry for entry in _live_entries(session, patient) if entry is not old]
    reading, verdict, notes = _judge(patient, new, others)
    if reading.kind != old.kind:
        raise InvalidInput.at(reading.kind, f"Give the corrected {old.kind}, or void this entry.")
    if reading == _reading(old):
        raise Conflict("The correction is the same as the entry. Change a value, or leave it.")
    _void(session, actor, old, reason)
    if verdict.new:
        entry = _store(session, actor, patient, verdict.new, corrects_id=old.id)
    else:
        entry = _holding(reading, others)
    change = {"old": _reading(old).given(), "new": reading.given(), "reason": reason}
    audit(session, actor, f"{old.kind}.corrected", patient, target=f"entry:{old.id}", **change)
    record_changed(session, actor, patient)
    session.commit()
    return _recorded(session, patient, entry, verdict, notes)


def void_entry(
    session: Session, actor: Actor, code: str, subject_id: str, entry_id: int, reason: str
) -> Entry:
    patient = patient_to_change(session, actor, code, subject_id)
    reason = validated(Explained, {"reason": reason}).reason
    entry = _live_entry(session, patient, entry_id)
    _void(session, actor, entry, reason)
    change = {"old": _reading(entry).given(), "reason": reason}
    audit(session, actor, f"{entry.kind}.voided", patient, target=f"entry:{entry.id}", **change)
    record_changed(session, actor, patient)
    session.commit()
    return entry


def list_entries(session: Session, patient: Patient) -> list[EntryView]:
    """Voided ones too, by date. A count comes before the injection of its date."""
    query = select(Entry).where(Entry.patient_id == patient.id)
    query = query.order_by(Entry.date, Entry.kind.desc(), Entry.id)
    entries = session.scalars(query.execution_options(populate_existing=True)).all()
    live = [entry for entry in entries if entry.voided_at is None]
    injections = [Injection(date=entry.date, dose=entry.dose) for entry in live if entry.dose]
    given = {each.date: each for each in describe_injections(patient.study.protocol, injections)}
    results = Counter(result for entry in live for result in _results(entry))

    def marks(entry: Entry) -> dict[str, object]:
        if entry.voided_at:
            return {}
        if entry.kind == "injection":
            return given[entry.date].model_dump(include={"cycle", "slot", "deviations"})
        return {"replicate": any(results[result] > 1 for result in _results(entry))}

    return [EntryView.model_validate(entry).model_copy(update=marks(entry)) for entry in entries]


def _add(
    session: Session, actor: Actor, patient: Patient, new: NewMeasurement | NewInjection
) -> Recorded:
    live = _live_entries(session, patient)
    reading, verdict, notes = _judge(patient, new, live)
    if verdict.new:
        entry = _store(session, actor, patient, verdict.new)
        target, values = f"entry:{entry.id}", verdict.new.given()
        if notes:
            values["as_sent"] = {name: sent for name, sent in new if sent is not None}
        audit(session, actor, f"{entry.kind}.added", patient, target=target, new=values)
        record_changed(session, actor, patient)
    else:
        entry = _holding(reading, live)
    return _recorded(session, patient, entry, verdict, notes)


def _results(entry: Entry) -> list[tuple[dt.date, str]]:
    return [(entry.date, name) for name in _reading(entry).given() if name != "date"]


def _reading(entry: Entry) -> Reading:
    return Reading(entry.date, entry.cd4, entry.ki67_count, entry.dose)


def _live_entries(session: Session, patient: Patient) -> list[Entry]:
    query = select(Entry).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    return list(session.scalars(query.order_by(Entry.id)))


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


def _judge(
    patient: Patient, new: NewMeasurement | NewInjection, live: list[Entry]
) -> tuple[Reading, EntryCheck, list[str]]:
    record = [_reading(entry) for entry in live]
    value, notes = convert(new, patient.weight_kg, record)
    verdict = EntryChecker(patient.study.today(), record).admit(value)
    if verdict.outcome == "conflict":
        raise Conflict(verdict.message)
    if verdict.outcome == "refused":
        raise InvalidInput.at(verdict.field, verdict.message)
    return reading_of(value), verdict, notes


def _holding(duplicate: Reading, live: list[Entry]) -> Entry:
    return next(
        entry
        for entry in live
        if entry.date == duplicate.date
        for held, sent in zip(_reading(entry)[1:], duplicate[1:], strict=True)
        if held is not None and sent is not None and math.isclose(held, sent)
    )


def _store(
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


def _void(session: Session, actor: Actor, entry: Entry, reason: str) -> None:
    entry.voided_at, entry.voided_by, entry.void_reason = clock.now(), actor.name, reason
    session.flush()


def _recorded(
    session: Session, patient: Patient, entry: Entry, verdict: EntryCheck, notes: list[str]
) -> Recorded:
    view = next(view for view in list_entries(session, patient) if view.id == entry.id)
    remarks = [verdict.message] if verdict.message else []
    return Recorded(view, verdict.outcome, notes + remarks + view.deviations)
