"""What many rows would do to a study's records. The rules are those of a single entry."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.errors import InvalidInput
from app.patients.breaches import breaches_of, restrictions_of
from app.patients.changes import batches
from app.patients.doubts import (
    Doubt,
    OffStudy,
    Retraction,
    against_instruction,
    doubts_about,
    sent_again,
)
from app.patients.drafts import (
    ID_TAKEN,
    STUDY_CLOSED,
    Draft,
    drafts_of,
    taken_ids,
    with_similar_ids,
)
from app.patients.entry_checks import RECORD_FULL, EntryCheck, EntryChecker
from app.patients.history import check_parameters
from app.patients.queries import about_new_weights, about_reduction, unasked
from app.patients.readings import EntryValue, Reading, reading_of
from app.patients.schemas import PatientDetails, check_subject_id
from app.planning.parameters import Parameters
from app.planning.request import Injection
from app.planning.wording import short_date
from app.studies.sites import chosen_site
from app.studies.tables import Study

RowValue = EntryValue | PatientDetails | Retraction | OffStudy
_NOTHING_NEW = EntryCheck("duplicate", "This is in the record already, so nothing was changed.")
_NOTHING_TO_ASK = EntryCheck("duplicate", "This raises no new question about the record.")


class Row(NamedTuple):
    subject_id: str
    value: RowValue
    site: str | None = None
    """The code of the site at which to enrol the patient, if they are new. A row moves nobody."""


def check_rows(
    session: Session, actor: Actor, study: Study, rows: Sequence[Row]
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
    taken = set() if actor.reaches_whole(study.code) else taken_ids(session, study, list(subjects))
    for draft in drafts_of(session, study, list(subjects)):
        indices = subjects[draft.subject_id]
        theirs = [rows[index] for index in indices]
        if draft.patient_id is None and (refusal := _place(actor, study, draft, theirs, taken)):
            checks.update(dict.fromkeys(indices, EntryCheck("refused", refusal, "subject_id")))
            continue
        own = _check_patient(study, draft, [row.value for row in theirs])
        checks.update(zip(indices, own, strict=True))
        draft.readings = [check.new for check in own if check.new]
        _add_record_doubts(session, study, draft)
        enrols = draft.patient_id is None and any(check.outcome == "added" for check in own)
        if draft.readings or draft.details or draft.doubts or enrols:
            drafts.append(draft)
    for batch in batches(drafts):
        _add_injection_doubts(session, study, {d.patient_id: d for d in batch if d.patient_id})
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
    new = unasked(doubts, [*draft.unmended, *(doubt.key for doubt in draft.doubts)])
    draft.doubts += new
    return EntryCheck("queried", " ".join(d.message for d in new)) if new else _NOTHING_TO_ASK


def _add_record_doubts(session: Session, study: Study, draft: Draft) -> None:
    if not (draft.readings or draft.details):
        return
    doses = (new for new in draft.readings if new.dose)
    draft.doubts += [sent_again(new) for new in doses if draft.is_voided_injection(new)]
    start_date = (draft.old_details | draft.details)["start_date"]
    confirmed = {key for key, status in draft.asked.items() if status == "confirmed"}
    record = draft.live + draft.readings
    found = doubts_about(record, start_date, confirmed)
    if draft.participation == "active":
        found += about_reduction(session, study, draft.patient_id, record, draft.max_dose)
    draft.doubts += unasked(found, draft.unmended)


def _add_injection_doubts(session: Session, study: Study, drafts: dict[int, Draft]) -> None:
    """Doubt new injections that are breaches, and old ones that a new weight puts in doubt."""
    injected = [key for key, draft in drafts.items() if any(new.dose for new in draft.readings)]
    for key, restrictions in restrictions_of(session, study, injected).items():
        draft = drafts[key]
        record, timezone = draft.live + draft.readings, (draft.site or study).timezone
        for new in (new for new in draft.readings if new.dose):
            if found := breaches_of(new, record, restrictions, timezone, clock.now()):
                draft.breaches[new.date] = found
                draft.doubts.append(against_instruction(new, found))
    weights = {key: [new for new in d.readings if new.weight_kg] for key, d in drafts.items()}
    for key, doubts in about_new_weights(session, {k: w for k, w in weights.items() if w}).items():
        drafts[key].doubts += unasked(doubts, drafts[key].unmended)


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
    old = draft.old_details | draft.details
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
    if weighed.blocks or (not new and not weighed.new and draft.patient_id):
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
