"""Drafts of changed records, and the writing of them. The caller checks first, and commits.

A draft is a patient's record as it is stored, with what an import or an enrolment would add.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import insert, select, update

from app import clock
from app.audit import trail
from app.database import Session
from app.patients.changes import batches, records_changed
from app.patients.doubts import Doubt, sent_again, similar_id, weights_agree
from app.patients.queries import DETAILS, StoredEntry, stored_entries, unasked
from app.patients.readings import Reading
from app.patients.tables import (
    Entry,
    Participation,
    Patient,
    Query,
    QueryStatus,
    VoidKind,
    likeness,
)
from app.planning.parameters import Parameters
from app.plans.service import Priority
from app.studies.tables import Site, Study

STUDY_CLOSED = "The study is closed, so nobody can be enrolled. Reopen it first."
ID_TAKEN = "No patient of your sites has this subject id, and it is not free for a new one."


@dataclass
class Draft:
    subject_id: str
    today: dt.date
    site: Site | None = None
    id: int | None = None
    """None for a patient who is yet to be enrolled."""
    version: int = 0
    participation: Participation = "active"
    weight_kg: float | None = None
    max_dose: float | None = None
    start_date: dt.date | None = None
    parameters: Parameters = field(default_factory=Parameters)
    entries: list[StoredEntry] = field(default_factory=list)
    asked: dict[str, QueryStatus] = field(default_factory=dict)
    """The patient's queries, by key."""

    details: dict[str, Any] = field(default_factory=dict)
    """The details that would change."""
    readings: list[Reading] = field(default_factory=list)
    breaches: dict[dt.date, list[str]] = field(default_factory=dict)
    """The breaches of each new injection, by its date."""
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def new_details(self) -> dict[str, Any]:
        return {"start_date": self.start_date, "parameters": self.parameters} | self.details

    @cached_property
    def live(self) -> list[Reading]:
        return [entry.reading for entry in self.entries if not entry.voided_at]

    @cached_property
    def voided_injections(self) -> list[Reading]:
        """Return voided injections. A file may bring one back, with a query, so none is lost."""
        given = {held.date for held in self.live if held.dose}
        voided = (entry.reading for entry in self.entries if entry.void_kind == "voided")
        unreplaced = (each for each in voided if each.dose and each.date not in given)
        return [each for each in unreplaced if sent_again(each).key not in self.asked]

    @cached_property
    def kept_out(self) -> list[Reading]:
        """Return the other corrected or voided entries, which a file must not bring back."""
        return [
            entry.reading
            for entry in self.entries
            if entry.void_kind == "corrected"
            or (entry.void_kind == "voided" and entry.reading not in self.voided_injections)
        ]

    def ask(self, doubts: Iterable[Doubt]) -> list[Doubt]:
        """Add the doubts that are new, and return them. One that was corrected away is new."""
        known = [key for key, status in self.asked.items() if status != "corrected"]
        new = unasked(doubts, [*known, *(doubt.key for doubt in self.doubts)])
        self.doubts += new
        return new


def drafts_of(session: Session, study: Study, subject_ids: list[str]) -> Iterator[Draft]:
    """Yield a draft for each id, enrolled or not, with three statements for each batch."""
    sites, today = {site.id: site for site in study.sites}, study.today()
    patients = select(*DETAILS, Patient.version, Patient.weight_kg, Patient.parameters)
    patients = patients.add_columns(Patient.site_id).where(Patient.study_id == study.id)
    queries = select(Query.patient_id, Query.key, Query.status).order_by(Query.id)
    for batch in batches(subject_ids):
        by_id = {}
        for row in session.execute(patients.where(Patient.subject_id.in_(batch))):
            stored = row._asdict()
            site = sites.get(stored.pop("site_id"))
            by_id[row.id] = Draft(today=site.today() if site else today, site=site, **stored)
        for key, query_key, status in session.execute(queries.where(Query.patient_id.in_(by_id))):
            by_id[key].asked[query_key] = status
        for key, entries in stored_entries(session, list(by_id)).items():
            by_id[key].entries = entries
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
    new = [draft.subject_id for draft in changed if draft.id is None]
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


def live_entries(session: Session, patient: Patient) -> list[Entry]:
    """Return the entries that are not voided, in the order of recording."""
    query = select(Entry).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    return list(session.scalars(query.order_by(Entry.id)))


def stage_entry(session: Session, patient: Patient, new: Reading, **columns: Any) -> Entry:
    entry = Entry(
        patient_id=patient.id,
        kind=new.kind,
        **new._asdict(),
        recorded_by=session.actor.name,
        recorded_at=clock.now(),
        **columns,
    )
    session.add(entry)
    session.flush()
    return entry


def stage_weight(session: Session, patient: Patient, new: Reading) -> Entry:
    """Store a weight given in place of the newest. If that is under query, this corrects it."""
    weights = [entry for entry in live_entries(session, patient) if entry.kind == "weight"]
    last = max(weights, key=lambda entry: (entry.date, entry.id), default=None)
    if last and last.date > new.date:  # Since a move to a site that is a day behind.
        new = new._replace(date=last.date)
    if last is None or last.id not in patient.queried_weights or weights_agree(last.reading, new):
        return stage_entry(session, patient, new)
    stage_void(session, last, "Replaced by another weight while under query.", "corrected")
    return stage_entry(session, patient, new, corrects_id=last.id)


def stage_void(session: Session, entry: Entry, reason: str, kind: VoidKind) -> None:
    entry.voided_at, entry.voided_by = clock.now(), session.actor.name
    entry.void_reason, entry.void_kind = reason, kind
    session.flush()


def stage_drafts(
    session: Session,
    study: Study,
    drafts: Sequence[Draft],
    priority: Priority,
    source: str | None = None,
    import_id: str | None = None,
) -> None:
    """Enrol or change patients, with their audit entries and re-plans. All enrolment is here."""
    for batch in batches(drafts):
        _audit(session, study, batch, source)
        ids = _store_patients(session, study, batch)
        _store_entries(session, batch, ids, import_id)
        raised = {ids[draft.subject_id]: draft.doubts for draft in batch}
        records_changed(session, study, list(raised), priority, raised)


def _audit(session: Session, study: Study, drafts: Sequence[Draft], source: str | None) -> None:
    for draft in drafts:
        if draft.id and not (draft.details or draft.readings):
            continue
        old = {name: getattr(draft, name) for name in draft.details if draft.id} or None
        site = {"site": draft.site.code} if draft.site and not draft.id else {}
        new = draft.details | site | {"entries": [reading.given() for reading in draft.readings]}
        action, whose = "patient.imported" if draft.id else "patient.enrolled", draft.subject_id
        trail.record(session, action, study, subject_id=whose, old=old, new=new, reason=source)


def _store_patients(session: Session, study: Study, drafts: Sequence[Draft]) -> dict[str, int]:
    new = [
        draft.new_details
        | {"subject_id": draft.subject_id, "site_id": draft.site.id if draft.site else None}
        for draft in drafts
        if draft.id is None
    ]
    edited = [
        draft.details | {"id": draft.id, "version": draft.version + 1}
        for draft in drafts
        if draft.id and draft.details
    ]
    if new:
        session.connection().execute(insert(Patient).values(study_id=study.id), new)
    if edited:
        session.execute(update(Patient), edited, execution_options={"synchronize_session": False})
    query = select(Patient.subject_id, Patient.id).where(
        Patient.study_id == study.id, Patient.subject_id.in_([each.subject_id for each in drafts])
    )
    return {row.subject_id: row.id for row in session.execute(query)}


def _store_entries(
    session: Session, drafts: Sequence[Draft], ids: dict[str, int], import_id: str | None
) -> None:
    statement = insert(Entry).values(
        recorded_by=session.actor.name, recorded_at=clock.now(), import_id=import_id
    )
    readings = [(draft, new) for draft in drafts for new in draft.readings]
    for batch in batches(readings):
        entries = [
            new._asdict()
            | {"patient_id": ids[draft.subject_id], "kind": new.kind}
            | {"breaches": draft.breaches.get(new.date) if new.dose else None}
            for draft, new in batch
        ]
        session.connection().execute(statement, entries)
