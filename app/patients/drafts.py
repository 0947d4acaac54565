"""A patient's record as rows find it, with what they would add."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.patients.changes import batches
from app.patients.doubts import Doubt, sent_again
from app.patients.entry_checks import EntryChecker, is_same
from app.patients.readings import Reading
from app.patients.tables import VALUES, Entry, Participation, Patient, Query, QueryStatus
from app.planning.parameters import Parameters
from app.studies.tables import Site, Study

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
    old_details: dict[str, Any] = field(default_factory=lambda: _NO_DETAILS)
    live: list[Reading] = field(default_factory=list)
    kept_out: list[Reading] = field(default_factory=list)
    """What a person corrected or voided, and a file sent again must not bring back."""
    voided_injections: list[Reading] = field(default_factory=list)
    """These do come back, with a query: leaving out one that was given would advise it twice."""
    asked: dict[str, QueryStatus] = field(default_factory=dict)
    """The patient's queries, by key."""

    details: dict[str, Any] = field(default_factory=dict)
    """Only those that differ."""
    readings: list[Reading] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    @cached_property
    def checker(self) -> EntryChecker:
        return EntryChecker(self.today, self.live, self.kept_out)

    def forget_checker(self) -> None:
        """It is the larger part of a draft, and a file may have thousands."""
        self.__dict__.pop("checker", None)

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
    """One for each id, enrolled or not, read with three statements for each batch."""
    sites = {site.id: site for site in study.sites}
    today = study.today()
    patients = select(
        *(Patient.subject_id, Patient.site_id, Patient.id, Patient.version, Patient.participation),
        *(Patient.weight_kg, *(getattr(Patient, name) for name in _NO_DETAILS)),
    ).where(Patient.study_id == study.id)
    queries = select(Query.patient_id, Query.key, Query.status).order_by(Query.id)
    entries = select(Entry.patient_id, Entry.void_kind, *VALUES)
    entries = entries.order_by(Entry.voided_at.is_not(None), Entry.id)
    for batch in batches(subject_ids):
        by_id = {}
        for subject_id, site_id, key, version, participation, weight_kg, *own in session.execute(
            patients.where(Patient.subject_id.in_(batch))
        ):
            details = dict(zip(_NO_DETAILS, own, strict=True))
            site = sites[site_id] if site_id else None
            date = site.today() if site else today
            by_id[key] = Draft(
                subject_id, date, site, key, version, participation, weight_kg, details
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
