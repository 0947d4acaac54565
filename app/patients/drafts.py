"""A draft is a patient's record as it is stored, with what an import or enrolment would add."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.patients.changes import batches
from app.patients.doubts import Doubt, sent_again, similar_id
from app.patients.entry_checks import is_same
from app.patients.readings import Reading
from app.patients.tables import VALUES, Entry, Participation, Patient, Query, QueryStatus, likeness
from app.planning.parameters import Parameters
from app.studies.tables import Site, Study

STUDY_CLOSED = "The study is closed, so nobody can be enrolled. Reopen it first."
ID_TAKEN = "No patient of your sites has this subject id, and it is not free for a new one."
_NO_DETAILS: dict[str, Any] = {"start_date": None, "parameters": Parameters()}


@dataclass
class Draft:
    subject_id: str
    today: dt.date
    site: Site | None = None
    patient_id: int | None = None
    version: int = 0
    participation: Participation = "active"
    weight_kg: float | None = None
    max_dose: float | None = None
    old_details: dict[str, Any] = field(default_factory=lambda: _NO_DETAILS)
    live: list[Reading] = field(default_factory=list)
    kept_out: list[Reading] = field(default_factory=list)
    """What a person corrected or voided, and a file sent again must not bring back."""
    voided_injections: list[Reading] = field(default_factory=list)
    """These do come back, with a query: leaving out one that was given would advise it twice."""
    asked: dict[str, QueryStatus] = field(default_factory=dict)
    """The patient's queries, by key."""

    details: dict[str, Any] = field(default_factory=dict)
    """The details that would change."""
    readings: list[Reading] = field(default_factory=list)
    breaches: dict[dt.date, list[str]] = field(default_factory=dict)
    """By the date of the new injection."""
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def unmended(self) -> list[str]:
        """The keys of queries not to ask again. An entry corrected away is asked about anew."""
        return [key for key, status in self.asked.items() if status != "corrected"]

    def is_voided_injection(self, new: Reading) -> bool:
        return any(is_same(new, voided) for voided in self.voided_injections)

    def _set_aside(self, voided: Reading, *, is_corrected: bool) -> None:
        is_settled = (
            is_corrected
            or not voided.dose
            or sent_again(voided).key in self.asked
            or any(held.dose and held.date == voided.date for held in self.live)
        )
        (self.kept_out if is_settled else self.voided_injections).append(voided)


def drafts_of(session: Session, study: Study, subject_ids: list[str]) -> Iterator[Draft]:
    """Yield a draft for each id, enrolled or not, with three statements for each batch."""
    sites = {site.id: site for site in study.sites}
    today = study.today()
    patients = select(
        *(Patient.subject_id, Patient.site_id, Patient.id, Patient.version, Patient.participation),
        *(Patient.weight_kg, Patient.max_dose, *(getattr(Patient, name) for name in _NO_DETAILS)),
    ).where(Patient.study_id == study.id)
    queries = select(Query.patient_id, Query.key, Query.status).order_by(Query.id)
    entries = select(Entry.patient_id, Entry.void_kind, *VALUES)
    entries = entries.order_by(Entry.voided_at.is_not(None), Entry.id)
    for batch in batches(subject_ids):
        by_id = {}
        for row in session.execute(patients.where(Patient.subject_id.in_(batch))):
            site = sites[row.site_id] if row.site_id else None
            details = {name: getattr(row, name) for name in _NO_DETAILS}
            by_id[row.id] = Draft(
                *(row.subject_id, site.today() if site else today, site, row.id, row.version),
                *(row.participation, row.weight_kg, row.max_dose, details),
            )
        for key, query_key, status in session.execute(queries.where(Query.patient_id.in_(by_id))):
            by_id[key].asked[query_key] = status
        for key, void_kind, *values in session.execute(entries.where(Entry.patient_id.in_(by_id))):
            if void_kind is None:
                by_id[key].live.append(Reading._make(values))
            elif void_kind != "undone":
                by_id[key]._set_aside(Reading._make(values), is_corrected=void_kind == "corrected")
        known = {draft.subject_id: draft for draft in by_id.values()}
        yield from (known.get(subject_id) or Draft(subject_id, today) for subject_id in batch)


def taken_ids(session: Session, study: Study, subject_ids: Sequence[str]) -> set[str]:
    """Return those of these ids that are enrolled, at any site, within reach or not."""
    query = select(Patient.subject_id).where(Patient.study_id == study.id)
    return {
        subject_id
        for batch in batches(subject_ids)
        for subject_id in session.connection().scalars(query.where(Patient.subject_id.in_(batch)))
    }


def with_similar_ids(session: Session, study: Study, changed: Sequence[Draft]) -> list[Draft]:
    """Query each new id that is like another, on both records: either may lack an injection."""
    drafts = {draft.subject_id: draft for draft in changed}
    new = [draft.subject_id for draft in changed if draft.patient_id is None]
    query = select(Patient.likeness, Patient.subject_id).where(Patient.study_id == study.id)
    first = {
        row.likeness: row.subject_id
        for batch in batches(list(set(map(likeness, new))))
        for row in session.execute(
            query.where(Patient.likeness.in_(batch)).order_by(Patient.id.desc())
        )
    }
    pairs = [(own, other) for own in new if (other := first.setdefault(likeness(own), own)) != own]
    unseen = list({other for _, other in pairs} - drafts.keys())
    drafts |= {draft.subject_id: draft for draft in drafts_of(session, study, unseen)}
    for own, other in pairs:
        same_site = drafts[own].site == drafts[other].site
        drafts[own].doubts.append(similar_id(own, other, same_site=same_site))
        drafts[other].doubts.append(similar_id(other, own, same_site=same_site))
    return list(drafts.values())
