"""What many rows would do to a study's records. The rules are those of a single entry."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import InvalidInput
from app.patients.doubts import Doubt, doubts_about, sent_again, similar_id
from app.patients.drafts import Draft, drafts_of
from app.patients.entry_checks import RECORD_FULL, EntryCheck
from app.patients.history import check_parameters
from app.patients.likeness import likeness
from app.patients.queries import unasked
from app.patients.readings import EntryValue
from app.patients.reports import OffStudy, Retraction
from app.patients.schemas import PatientDetails, check_subject_id
from app.patients.service import ID_TAKEN, STUDY_CLOSED, enrolled_like, taken_ids
from app.patients.weights import Weight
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
    """A check of each row, in order, and what the rows that pass would change."""
    checks: dict[int, EntryCheck] = {}
    subjects: dict[str, list[int]] = defaultdict(list)
    checked = cache(check_subject_id)
    for index, row in enumerate(rows):
        try:
            subjects[checked(row.subject_id)].append(index)
        except ValueError as error:
            checks[index] = EntryCheck("refused", str(error), "subject_id")
    drafts = {}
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
        draft.forget_checker()
        _add_record_doubts(draft)
        enrols = draft.patient_id is None and any(check.outcome == "added" for check in own)
        if draft.readings or draft.details or draft.doubts or enrols:
            drafts[draft.subject_id] = draft
    _add_likenesses(session, study, drafts)
    return [checks[index] for index in range(len(rows))], list(drafts.values())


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
    checks = [_check_value(study, draft, value) for value in values]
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


def _check_value(study: Study, draft: Draft, value: RowValue) -> EntryCheck:
    if isinstance(value, PatientDetails):
        return _check_details(study, draft, value)
    if isinstance(value, Retraction):
        return _ask(draft, value.doubts(draft.live))
    if isinstance(value, OffStudy):
        is_news = draft.participation == "active" or draft.participation != value.status == "died"
        return _ask(draft, [value.doubt()] if is_news else [])
    return draft.checker.admit(value)


def _ask(draft: Draft, doubts: list[Doubt]) -> EntryCheck:
    # An entry that was corrected away and has come back is asked about again.
    settled = [key for key, status in draft.asked.items() if status != "corrected"]
    new = unasked(doubts, [*settled, *(doubt.key for doubt in draft.doubts)])
    draft.doubts += new
    return EntryCheck("queried", " ".join(d.message for d in new)) if new else _NOTHING_TO_ASK


def _add_record_doubts(draft: Draft) -> None:
    if not (draft.readings or draft.details):
        return
    doses = (new for new in draft.readings if new.dose)
    draft.doubts += [sent_again(new) for new in doses if draft.is_voided_injection(new)]
    start_date = (draft.old_details | draft.details)["start_date"]
    confirmed = {key for key, status in draft.asked.items() if status == "confirmed"}
    found = doubts_about(draft.live + draft.readings, start_date, confirmed)
    draft.doubts += unasked(found, (key for key, status in draft.asked.items() if status == "open"))


def _add_likenesses(session: Session, study: Study, drafts: dict[str, Draft]) -> None:
    """Query both patients: either record may hold the injection that the other lacks."""
    new = [subject_id for subject_id, draft in drafts.items() if draft.patient_id is None]
    first = enrolled_like(session, study, new)
    pairs = [(own, first.setdefault(likeness(own), own)) for own in new]
    pairs = [(own, other) for own, other in pairs if own != other]
    unseen = list({other for _, other in pairs} - drafts.keys())
    drafts |= {draft.subject_id: draft for draft in drafts_of(session, study, unseen)}
    for own, other in pairs:
        same_site = drafts[own].site == drafts[other].site
        drafts[own].doubts.append(similar_id(own, other, same_site=same_site))
        drafts[other].doubts.append(similar_id(other, own, same_site=same_site))


def _dispute(date: dt.date) -> EntryCheck:
    message = (
        f"The rows give different injections on {short_date(date)}, and a date can have only one. "
        "Keep the one that was given."
    )
    return EntryCheck("conflict", message, "date")


def _check_details(study: Study, draft: Draft, details: PatientDetails) -> EntryCheck:
    """Rows add to a patient's details, and never clear one."""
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
    weighed = _check_undated_weight(draft, details.weight_kg)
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


def _check_undated_weight(draft: Draft, weight_kg: float | None) -> EntryCheck:
    """It is today's, unless the record has had it: an old file must not bring an old one back."""
    if weight_kg is None or weight_kg == draft.weight_kg:
        return _NOTHING_NEW
    if any(held.weight_kg == weight_kg for held in draft.live + draft.kept_out):
        message = "The patient had this weight earlier, so it stays out. If it is new, date it."
        return EntryCheck("voided", message)
    return draft.checker.admit(Weight(date=draft.today, weight_kg=weight_kg))


def _flat(details: dict[str, Any]) -> dict[str, Any]:
    named = {"Start date": details.get("start_date")}
    if own := details.get("parameters"):
        named |= own.model_dump()
    return {name: value for name, value in named.items() if value is not None}
