"""Many patients' rows at once, by the rules of a single entry, with few statements a batch."""

import datetime as dt
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import select

from app import clock
from app.actor import Actor
from app.database import Session
from app.errors import InvalidInput
from app.patients.breaches import breaches_of, restrictions_of
from app.patients.changes import batches
from app.patients.doubts import Doubt, OffStudy, Retraction, sent_again
from app.patients.entry_checks import RECORD_FULL, EntryCheck, EntryChecker, is_same
from app.patients.history import check_parameters
from app.patients.queries import StoredEntry, record_doubts
from app.patients.readings import EntryValue, Reading, Weight, reading_of
from app.patients.schemas import PatientDetails, check_subject_id
from app.patients.sources import note_sources
from app.patients.storing import (
    ID_TAKEN,
    STUDY_CLOSED,
    Draft,
    drafts_of,
    stage_drafts,
    taken_ids,
    with_similar_ids,
)
from app.patients.tables import Entry, Patient, SiteImport
from app.planning.parameters import Parameters
from app.planning.request import Injection
from app.planning.wording import short_date
from app.plans.service import Priority
from app.studies.service import chosen_site, lock_to_change
from app.studies.tables import Site, Study

RowValue = EntryValue | PatientDetails | Retraction | OffStudy
_NOTHING_NEW = EntryCheck("duplicate", "This is in the record already, so nothing was changed.")
_NOTHING_TO_ASK = EntryCheck("duplicate", "This raises no new question about the record.")


class Row(NamedTuple):
    subject_id: str
    value: RowValue
    site: str | None = None
    """The code of the site at which to enrol the patient, if they are new. A row moves nobody."""


def check_rows(
    session: Session, study: Study, rows: Sequence[Row]
) -> tuple[list[EntryCheck], list[Draft]]:
    """Return a check of each row, in order, and what the rows that pass would change."""
    checks: dict[int, EntryCheck] = {}
    subjects: dict[str, list[int]] = defaultdict(list)
    checked = cache(check_subject_id)
    for index, row in enumerate(rows):
        try:
            subjects[checked(row.subject_id)].append(index)
        except ValueError as error:
            checks[index] = EntryCheck("refused", str(error), "subject_id")
    drafts = []
    sees_all = session.actor.reaches_whole(study.code)
    taken = set() if sees_all else taken_ids(session, study, list(subjects))
    for draft in drafts_of(session, study, list(subjects)):
        indices = subjects[draft.subject_id]
        theirs = [rows[index] for index in indices]
        if draft.id is None and (refusal := _place(session.actor, study, draft, theirs, taken)):
            checks.update(dict.fromkeys(indices, EntryCheck("refused", refusal, "subject_id")))
            continue
        own = _check_patient(study, draft, [row.value for row in theirs])
        checks.update(zip(indices, own, strict=True))
        draft.readings = [check.new for check in own if check.new]
        enrols = draft.id is None and any(check.outcome == "added" for check in own)
        if draft.readings or draft.details or draft.doubts or enrols:
            drafts.append(draft)
    for batch in batches(drafts):
        _add_record_doubts(session, study, batch)
    return [checks[index] for index in range(len(rows))], with_similar_ids(session, study, drafts)


def _place(actor: Actor, study: Study, draft: Draft, rows: list[Row], taken: set[str]) -> str:
    """Give a new patient their site, or say why they cannot be enrolled."""
    if draft.subject_id in taken:
        return ID_TAKEN
    if study.is_closed:
        return STUDY_CLOSED
    named = {row.site.lower() for row in rows if row.site and study.sites}
    if len(named) > 1:
        return "The rows give this new patient more than one site. Keep the present one."
    try:
        draft.site = chosen_site(actor, study, next(iter(named), None))
    except InvalidInput as error:
        return error.errors[0].message
    draft.today = draft.site.today() if draft.site else draft.today
    return ""


def _check_patient(study: Study, draft: Draft, values: list[RowValue]) -> list[EntryCheck]:
    checker = EntryChecker(draft.today, draft.live, draft.kept_out)
    checks = [_check_value(study, draft, checker, value) for value in values]
    if not any(check.blocks for check in checks):
        return checks
    # Leaving out the rows at fault must not store whichever part happened to come first.
    if RECORD_FULL in checks:
        return [RECORD_FULL if check.new else check for check in checks]
    dates = [value.date if isinstance(value, Injection) else None for value in values]
    checked = list(zip(dates, checks, strict=True))
    disputed = {date for date, check in checked if check.outcome == "conflict"}
    disputed &= {date for date, check in checked if check.new}
    return [_dispute(date) if date and date in disputed else check for date, check in checked]


def _check_value(study: Study, draft: Draft, checker: EntryChecker, value: RowValue) -> EntryCheck:
    if isinstance(value, PatientDetails):
        return _check_details(study, draft, checker, value)
    if isinstance(value, Retraction):
        return _ask(draft, value.doubts(draft.live))
    if isinstance(value, OffStudy):
        is_news = draft.participation == "active" or draft.participation != value.status == "died"
        return _ask(draft, [value.doubt()] if is_news else [])
    return checker.admit(reading_of(value))


def _ask(draft: Draft, doubts: list[Doubt]) -> EntryCheck:
    new = draft.ask(doubts)
    return EntryCheck("queried", " ".join(d.message for d in new)) if new else _NOTHING_TO_ASK


def _add_record_doubts(session: Session, study: Study, drafts: Sequence[Draft]) -> None:
    """Judge a batch's new injections, and add the doubts that the records would then show."""
    injected = [d.id for d in drafts if d.id and any(new.dose for new in d.readings)]
    restrictions, now = restrictions_of(session, study, injected), clock.now()
    for draft in (draft for draft in drafts if draft.readings or draft.details):
        record, timezone = draft.live + draft.readings, (draft.site or study).timezone
        entries = [*draft.entries]
        for new in draft.readings:
            own = restrictions.get(draft.id or 0) if new.dose else None
            if breaches := breaches_of(new, record, own, timezone, now) if own else None:
                draft.breaches[new.date] = breaches
            if any(is_same(new, voided) for voided in draft.voided_injections):
                draft.ask([sent_again(new)])
            entries.append(StoredEntry(new, 0, now, breaches=breaches))
        answered = {key for key, status in draft.asked.items() if status == "confirmed"}
        changed = replace(draft, **draft.new_details)
        draft.ask(record_doubts(session, study, changed, entries, answered))


def _dispute(date: dt.date) -> EntryCheck:
    message = (
        f"The rows give different injections on {short_date(date)}, and a date can have only one. "
        "Keep the one that was given."
    )
    return EntryCheck("conflict", message, "date")


def _check_details(
    study: Study, draft: Draft, checker: EntryChecker, details: PatientDetails
) -> EntryCheck:
    """Check a row's details, which add to the patient's and never clear one."""
    old = draft.new_details
    given = {name: value for name, value in details if value is not None and name in old}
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
    weighed = _check_undated_weight(draft, checker, details.weight_kg)
    new = {name: value for name, value in given.items() if value != old[name]}
    if weighed.blocks or (not new and not weighed.new and draft.id):
        return weighed
    draft.details |= new
    replaced = [
        f"{name} changes from {before[name]} to {value}."
        for name, value in after.items()
        if before.get(name, value) != value
    ]
    if weighed.new and draft.weight_kg:
        replaced.insert(0, f"Weight (kg) changes from {draft.weight_kg} to {details.weight_kg}.")
    return EntryCheck("updated" if replaced else "added", " ".join(replaced), new=weighed.new)


def _check_undated_weight(
    draft: Draft, checker: EntryChecker, weight_kg: float | None
) -> EntryCheck:
    """Take a weight as today's, unless the record has had it: the file may be an old one."""
    if weight_kg is None or weight_kg == draft.weight_kg:
        return _NOTHING_NEW
    if any(held.weight_kg == weight_kg for held in draft.live + draft.kept_out):
        message = "The patient had this weight earlier, so it stays out. If it is new, date it."
        return EntryCheck("voided", message)
    return checker.admit(Reading(draft.today, weight_kg=weight_kg))


def _flat(details: dict[str, Any]) -> dict[str, Any]:
    named = {"Start date": details.get("start_date")}
    if own := details.get("parameters"):
        named |= own.model_dump()
    return {name: value for name, value in named.items() if value is not None}


@dataclass(frozen=True)
class RowsPreview:
    checks: list[EntryCheck]
    """One for each row, in order."""
    new_subjects: list[str]
    changed_patients: int
    queries: list[tuple[str, str]]
    """The subject id and message of each query that the rows raise."""
    staged: bool = False


def preview_rows(session: Session, study: Study, rows: Sequence[Row]) -> RowsPreview:
    """Say what `stage_rows` would do. Changes nothing."""
    return _preview(*check_rows(session, study, rows))


def stage_rows(
    session: Session,
    study: Study,
    rows: Sequence[Row],
    *,
    source: str,
    leave_out: bool = False,
    import_id: str | None = None,
) -> RowsPreview:
    """Write the rows, their audit entries and their re-plans, for the caller to commit.

    One row that conflicts or is refused stops them all, unless `leave_out`.
    """
    lock_to_change(session, study)
    checks, drafts = check_rows(session, study, rows)
    staged = leave_out or not any(check.blocks for check in checks)
    if staged:
        note_sources(session, study, import_id, _repeated(rows, checks))
        stage_drafts(session, study, drafts, Priority.COHORT, source, import_id)
    if staged and import_id and not session.actor.reaches_whole(study.code):
        _note_site_import(session, study, import_id, rows)
    return replace(_preview(checks, drafts), staged=staged)


def _preview(checks: list[EntryCheck], drafts: list[Draft]) -> RowsPreview:
    new_subjects = [draft.subject_id for draft in drafts if draft.id is None]
    queries = [(draft.subject_id, doubt.message) for draft in drafts for doubt in draft.doubts]
    return RowsPreview(checks, new_subjects, len(drafts), queries)


def _repeated(rows: Sequence[Row], checks: list[EntryCheck]) -> dict[str, list[Reading]]:
    """Return, by subject id, the rows with a value that was not stored since it was there."""
    repeated = defaultdict(list)
    for row, check in zip(rows, checks, strict=True):
        if isinstance(row.value, EntryValue) and not check.blocks:
            reading = reading_of(row.value)
            if reading != check.new:
                repeated[check_subject_id(row.subject_id)].append(reading)
    return repeated


def _note_site_import(session: Session, study: Study, import_id: str, rows: Sequence[Row]) -> None:
    """Store whom an import names: whoever reaches them all may read its report, and undo it."""
    named = {unicodedata.normalize("NFC", row.subject_id.strip()) for row in rows}
    enrolled = select(Patient.subject_id, Patient.id).where(Patient.study_id == study.id)
    session.add_all(
        SiteImport(import_id=import_id, patient_id=key)
        for subject_id, key in session.execute(enrolled).all()
        if subject_id in named
    )


def dated_weights(session: Session, study: Study) -> dict[str, list[Weight]]:
    """Return each patient's live weights, oldest first."""
    query = select(Patient.subject_id, Entry.date, Entry.weight_kg).join_from(Patient, Entry)
    query = query.where(
        Patient.study_id == study.id, Entry.kind == "weight", Entry.voided_at.is_(None)
    )
    weights = defaultdict(list)
    for subject_id, date, weight_kg in session.execute(query.order_by(Entry.date, Entry.id)):
        weights[subject_id].append(Weight(date=date, weight_kg=weight_kg))
    return dict(weights)


def enrolled_at(session: Session, study: Study) -> dict[str, Site | None]:
    """Return each enrolled patient's site, by subject id."""
    query = select(Patient.subject_id, Patient.site_id).where(Patient.study_id == study.id)
    sites: dict[int | None, Site] = {site.id: site for site in study.sites}
    return {subject_id: sites.get(site_id) for subject_id, site_id in session.execute(query)}


def known_values(
    session: Session, study: Study, column: str, subject_ids: Iterable[str]
) -> dict[tuple[str, dt.date], list[float]]:
    """Return these patients' live values of one column, `cd4` or `dose`, by subject id and date."""
    query = select(Patient.subject_id, Entry.date, getattr(Entry, column)).join_from(Patient, Entry)
    query = query.where(Patient.study_id == study.id, Entry.voided_at.is_(None))
    values = defaultdict(list)
    for batch in batches([each for each in set(subject_ids) if each.isprintable()]):
        for subject_id, date, value in session.execute(query.where(Patient.subject_id.in_(batch))):
            if value is not None:
                values[subject_id, date].append(value)
    return dict(values)
