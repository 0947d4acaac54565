"""What many rows would do to a study's records. The rules are those of a single entry."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import InvalidInput
from app.patients.changes import batches
from app.patients.entry_checks import RECORD_FULL, EntryCheck, EntryChecker, Reading
from app.patients.history import VALUES, check_parameters
from app.patients.schemas import PatientDetails, check_subject_id
from app.patients.tables import Entry, Patient
from app.planning.parameters import Parameters
from app.planning.request import Injection, Measurement
from app.planning.wording import short_date
from app.studies.tables import Study

_NO_DETAILS: dict[str, Any] = {"weight_kg": None, "start_date": None, "parameters": Parameters()}


class Row(NamedTuple):
    subject_id: str
    value: Measurement | Injection | PatientDetails


@dataclass(slots=True)
class Change:
    """What the rows would do to one patient."""

    subject_id: str
    patient_id: int | None = None
    version: int = 0
    old_details: dict[str, Any] = field(default_factory=lambda: _NO_DETAILS)
    details: dict[str, Any] = field(default_factory=dict)
    """Only those that differ."""
    readings: list[Reading] = field(default_factory=list)


def judge_rows(
    session: Session, study: Study, rows: Sequence[Row]
) -> tuple[list[EntryCheck], list[Change]]:
    """A verdict for each row, in order, and what the rows that pass would change."""
    verdicts: dict[int, EntryCheck] = {}
    subjects: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        try:
            subjects[check_subject_id(row.subject_id)].append(index)
        except ValueError as error:
            verdicts[index] = EntryCheck("refused", str(error), "subject_id")
    changes = []
    for change, checker in _records(session, study, list(subjects)):
        indices = subjects[change.subject_id]
        judged = _judge_patient(study, change, checker, [rows[index].value for index in indices])
        verdicts.update(zip(indices, judged, strict=True))
        change.readings = [verdict.new for verdict in judged if verdict.new]
        enrols = change.patient_id is None and any(v.outcome == "added" for v in judged)
        if change.readings or change.details or enrols:
            changes.append(change)
    return [verdicts[index] for index in range(len(rows))], changes


def _records(
    session: Session, study: Study, subject_ids: list[str]
) -> Iterator[tuple[Change, EntryChecker]]:
    today = study.today()
    details = [getattr(Patient, name) for name in _NO_DETAILS]
    patients = select(Patient.subject_id, Patient.id, Patient.version, *details)
    entries = select(Entry.patient_id, Entry.voided_at.is_not(None), *VALUES)
    for batch in batches(subject_ids):
        query = patients.where(Patient.study_id == study.id, Patient.subject_id.in_(batch))
        known = {
            subject_id: Change(subject_id, key, version, dict(zip(_NO_DETAILS, own, strict=True)))
            for subject_id, key, version, *own in session.execute(query)
        }
        held: dict[tuple[int | None, bool], list[Reading]] = defaultdict(list)
        theirs = entries.where(Entry.patient_id.in_([each.patient_id for each in known.values()]))
        for patient_id, is_voided, *values in session.execute(theirs):
            held[patient_id, is_voided].append(Reading._make(values))
        for subject_id in batch:
            change = known.get(subject_id) or Change(subject_id)
            live, voided = held[change.patient_id, False], held[change.patient_id, True]
            yield change, EntryChecker(today, live, voided)


def _judge_patient(
    study: Study,
    change: Change,
    checker: EntryChecker,
    values: list[Measurement | Injection | PatientDetails],
) -> list[EntryCheck]:
    verdicts = [
        _judge_details(study, change, value)
        if isinstance(value, PatientDetails)
        else checker.admit(value)
        for value in values
    ]
    if not any(verdict.blocks for verdict in verdicts):
        return verdicts
    # Leaving out the rows at fault must not store whichever part happened to come first.
    if RECORD_FULL in verdicts:
        return [RECORD_FULL if verdict.new else verdict for verdict in verdicts]
    dates = [value.date if isinstance(value, Injection) else None for value in values]
    judged = list(zip(dates, verdicts, strict=True))
    disputed = {date for date, verdict in judged if verdict.outcome == "conflict"}
    disputed &= {date for date, verdict in judged if verdict.new}
    return [_dispute(date) if date and date in disputed else verdict for date, verdict in judged]


def _dispute(date: dt.date) -> EntryCheck:
    message = (
        f"The rows give different injections on {short_date(date)}, and a date can have only one. "
        "Keep the one that was given."
    )
    return EntryCheck("conflict", message, "date")


def _judge_details(study: Study, change: Change, details: PatientDetails) -> EntryCheck:
    """Rows add to a patient's details, and never clear one."""
    old = change.old_details | change.details
    given = {name: value for name, value in details if value is not None}
    before, after = _flat(old), _flat(given)
    if details.parameters:
        own = old["parameters"].model_dump(exclude_none=True)
        given["parameters"] = Parameters.model_validate(
            own | details.parameters.model_dump(exclude_none=True)
        )
        try:
            check_parameters(study, given["parameters"])
        except InvalidInput as error:
            return EntryCheck("refused", error.errors[0].message, error.errors[0].field)
    new = {name: value for name, value in given.items() if value != old[name]}
    if not new and change.patient_id:
        return EntryCheck("duplicate", "This is in the record already, so nothing was changed.")
    change.details |= new
    replaced = [
        f"{name} changes from {before[name]} to {value}."
        for name, value in after.items()
        if before.get(name, value) != value
    ]
    return EntryCheck("updated", " ".join(replaced)) if replaced else EntryCheck("added")


def _flat(details: dict[str, Any]) -> dict[str, Any]:
    named = {"Weight (kg)": details.get("weight_kg"), "Start date": details.get("start_date")}
    if own := details.get("parameters"):
        named |= own.model_dump()
    return {name: value for name, value in named.items() if value is not None}
