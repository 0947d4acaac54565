"""The tables of a patient's record."""

import datetime as dt
import re
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from sqlalchemy import BigInteger, ForeignKey, Index, String, UniqueConstraint, text
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app import clock
from app.actor import Actor
from app.audit.trail import AuditKeys
from app.database import Base, ModelJson, new_id, partial_index
from app.patients.doubts import QueryCode
from app.patients.readings import EntryKind, Reading
from app.planning.parameters import Parameters
from app.planning.request import Absence, Protocol
from app.plans.tables import Plan
from app.studies.schemas import ClinicCalendar
from app.studies.tables import Site, Study

Participation = Literal["active", "completed", "withdrawn", "died"]
QueryStatus = Literal["open", "confirmed", "corrected", "rejected"]
VoidKind = Literal["voided", "corrected", "undone"]
_INJECTED = text("kind = 'injection' AND voided_at IS NULL")


def likeness(subject_id: str) -> str:
    """Return an id without case, punctuation or leading zeros, so that PT-07 matches pt7."""
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", subject_id.casefold())
    return " ".join(part.lstrip("0") or "0" for part in parts) or subject_id


def _likeness_of_row(context: DefaultExecutionContext) -> str:
    return likeness(context.current_parameters["subject_id"] if context.current_parameters else "")


def _open_rows(table: str, condition: str) -> Any:
    """Relate a patient to their open rows, which are read at once since all advice needs them."""
    return relationship(
        primaryjoin=f"and_({table}.patient_id == Patient.id, {table}.{condition})",
        order_by=f"{table}.id",
        lazy="selectin",
        viewonly=True,
    )


class Patient(Base):
    __tablename__ = "patients"
    __table_args__ = (
        UniqueConstraint("study_id", "subject_id"),
        Index(None, "study_id", "feed_position"),
        Index(None, "study_id", "refresh_on"),
        Index(None, "study_id", "likeness"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    uid: Mapped[str] = mapped_column(default=new_id)
    """Names the patient in calendars, and says nothing about them."""
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    study: Mapped[Study] = relationship()
    site_id: Mapped[int | None] = mapped_column(ForeignKey("sites.id"))
    site: Mapped[Site | None] = relationship()
    """None in a study without sites, and for those enrolled before it had any."""
    subject_id: Mapped[str]
    likeness: Mapped[str] = mapped_column(default=_likeness_of_row)
    simulated: Mapped[bool] = mapped_column(default=False)

    weight_kg: Mapped[float | None]
    """The newest weight, copied from the entries."""
    start_date: Mapped[dt.date | None]
    parameters: Mapped[Parameters] = mapped_column(
        ModelJson(Parameters, exclude_none=True), default=Parameters()
    )
    max_dose: Mapped[float | None]
    absences: Mapped[list[Absence]] = mapped_column(ModelJson(list[Absence]), default=list)
    version: Mapped[int] = mapped_column(default=1)
    """The version of the site and the five details above. Entries never change, so need none."""

    participation: Mapped[Participation] = mapped_column(String, default="active")
    participation_reason: Mapped[str | None]
    reviewed: Mapped[list[str]] = mapped_column(ModelJson(list[str]), default=list)
    """The planner's doubts that a clinician has set aside."""
    skipped: Mapped[list[dt.date]] = mapped_column(ModelJson(list[dt.date]), default=list)
    """The slots that were passed over on advice or by a clinician, and so are not missed."""
    holds: Mapped[list["Hold"]] = _open_rows("Hold", "ended_at.is_(None)")
    overrides: Mapped[list["Override"]] = _open_rows("Override", "ended_at.is_(None)")
    queries: Mapped[list["Query"]] = _open_rows("Query", "closed_at.is_(None)")

    # No foreign keys: with plans pointing here too, neither table could be filled first.
    plan_id: Mapped[str | None]
    """The newest plan, finished or not. Null off study, and with too thin a record."""
    plan: Mapped[Plan | None] = relationship(
        primaryjoin="foreign(Patient.plan_id) == Plan.id", lazy="joined", viewonly=True
    )
    advised_plan_id: Mapped[str | None]
    """The last plan that finished in time to be the patient's advice."""
    plan_count: Mapped[int] = mapped_column(default=0)
    feed_position: Mapped[int] = mapped_column(BigInteger, default=0)
    refresh_on: Mapped[dt.date | None]
    plan_before_upgrade: Mapped[str | None]
    """An earlier solver's plan. Cleared if the next one agrees, or once the change is seen."""

    # Copied from the entries and the plan, so that the worklist scans one narrow table.
    due_on: Mapped[dt.date | None]
    count_due_on: Mapped[dt.date | None]
    result_due_on: Mapped[dt.date | None]
    warning_count: Mapped[int] = mapped_column(default=0)
    awaits_review: Mapped[bool] = mapped_column(default=False)
    weighed_on: Mapped[dt.date | None]
    last_cd4: Mapped[float | None]
    last_cd4_on: Mapped[dt.date | None]

    @property
    def audit_keys(self) -> AuditKeys:
        return {"study": self.study.code, "subject_id": self.subject_id}

    @property
    def on_hold(self) -> bool:
        return bool(self.holds)

    @property
    def is_on_study(self) -> bool:
        return self.participation == "active" and not self.study.is_closed

    @property
    def can_be_reviewed(self) -> bool:
        """Return whether the plan's decision is withheld for a doubt that a review can lift."""
        plan = self.plan
        if plan is None or plan.step is None or plan.step.doubt is None:
            return False
        return plan.count_stale_on is None or self.today() < plan.count_stale_on

    @property
    def queried_weights(self) -> set[int]:
        """Return the ids of the weight entries that are under query, and so not believed."""
        return {q.entry_id for q in self.queries if q.entry_id and q.code == "unlikely_weight"}

    @property
    def site_code(self) -> str | None:
        return self.site.code if self.site else None

    @property
    def calendar(self) -> ClinicCalendar:
        return self.site.calendar if self.site else ClinicCalendar()

    @property
    def protocol(self) -> Protocol:
        """Return the study's protocol, on the calendar of the patient's site."""
        return self.calendar.applied_to(self.study.protocol)

    @property
    def timezone(self) -> str:
        return (self.site or self.study).timezone

    def today(self) -> dt.date:
        return clock.today(self.timezone)

    def date_of(self, instant: dt.datetime) -> dt.date:
        """Return the date of an instant where this patient is treated."""
        return instant.astimezone(ZoneInfo(self.timezone)).date()


class EarlierCalendar(Base):
    """A patient's calendar until they moved, or their site changed it."""

    __tablename__ = "earlier_calendars"

    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    ended_at: Mapped[dt.datetime]
    calendar: Mapped[ClinicCalendar] = mapped_column(ModelJson(ClinicCalendar))


class SiteImport(Base):
    """A patient in a file that someone limited to sites imported."""

    __tablename__ = "site_imports"

    import_id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), primary_key=True)


class Entry(Base):
    """A count, sample, injection or weight. A correction voids it and adds another."""

    __tablename__ = "entries"
    __table_args__ = (
        Index(None, "patient_id", "date"),
        partial_index(
            "uq_entries_one_injection_a_day", _INJECTED, "patient_id", "date", unique=True
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"))
    kind: Mapped[EntryKind] = mapped_column(String)
    date: Mapped[dt.date]
    cd4: Mapped[float | None]
    ki67_count: Mapped[float | None]
    dose: Mapped[float | None]
    weight_kg: Mapped[float | None]
    lot: Mapped[str | None]
    checks: Mapped[list[str] | None] = mapped_column(ModelJson(list[str]))
    """The study's checks that `checked_by` confirmed before this injection."""
    checked_by: Mapped[str | None]
    breaches: Mapped[list[str] | None] = mapped_column(ModelJson(list[str]))
    """How this injection went against a hold, cap or override, as judged when it was recorded."""
    import_id: Mapped[str | None]
    """The import whose undoing voids this entry, unless it has an `EntrySource`."""
    recorded_by: Mapped[str]
    recorded_at: Mapped[dt.datetime]
    corrects_id: Mapped[int | None] = mapped_column(ForeignKey("entries.id"))
    voided_at: Mapped[dt.datetime | None]
    voided_by: Mapped[str | None]
    void_reason: Mapped[str | None]
    void_kind: Mapped[VoidKind | None] = mapped_column(String)
    """`undone`: with the whole of its import, which says nothing against its values."""

    @property
    def reading(self) -> Reading:
        return Reading(self.date, self.cd4, self.ki67_count, self.dose, self.weight_kg)

    @property
    def audit_keys(self) -> AuditKeys:
        patient = self.session.get_one(Patient, self.patient_id)
        return patient.audit_keys | {"target": f"entry:{self.id}"}


VALUES = (Entry.date, Entry.cd4, Entry.ki67_count, Entry.dose, Entry.weight_kg)
"""The columns of a `Reading`."""


class EntrySource(Base):
    """A further import that gave an imported entry again."""

    __tablename__ = "entry_sources"

    entry_id: Mapped[int] = mapped_column(ForeignKey("entries.id"), primary_key=True)
    import_id: Mapped[str] = mapped_column(primary_key=True)


class _Stop:
    """A person's word that the patient is not to be injected, until it is ended."""

    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    reason: Mapped[str]
    placed_by: Mapped[str]
    placed_at: Mapped[dt.datetime]
    ended_by: Mapped[str | None]
    ended_at: Mapped[dt.datetime | None]
    end_reason: Mapped[str | None]

    @classmethod
    def placed(cls, patient: Patient, actor: Actor, reason: str) -> Self:
        stop = cls()
        stop.patient_id, stop.reason = patient.id, reason
        stop.placed_by, stop.placed_at = actor.name, clock.now()
        return stop

    def end(self, actor: Actor, reason: str) -> None:
        self.ended_by, self.ended_at, self.end_reason = actor.name, clock.now(), reason


class Hold(_Stop, Base):
    """A stop to every injection. Several can be open at once, and each ends separately."""

    __tablename__ = "holds"


class Override(_Stop, Base):
    """A physician's refusal of the next injection, or their own order in its place."""

    __tablename__ = "overrides"

    first_date: Mapped[dt.date]
    """An injection dated before this is an old one entered late, and not the one overridden."""
    injections_before: Mapped[int]
    ended_by_injection: Mapped[bool] = mapped_column(default=False)
    order_date: Mapped[dt.date | None]
    order_dose: Mapped[float | None]
    last_injection_on: Mapped[dt.date | None]
    """The date of the last injection in the record that the physician saw."""


class Query(Base):
    """A question about something stored. While one is open, there is no advice."""

    __tablename__ = "queries"

    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    entry_id: Mapped[int | None] = mapped_column(ForeignKey("entries.id"))
    code: Mapped[QueryCode] = mapped_column(String)
    key: Mapped[str]
    message: Mapped[str]
    status: Mapped[QueryStatus] = mapped_column(String, default="open")
    raised_by: Mapped[str]
    raised_at: Mapped[dt.datetime]
    closed_by: Mapped[str | None]
    closed_at: Mapped[dt.datetime | None]
    answer: Mapped[str | None]
    proposes: Mapped[Participation | None] = mapped_column(String)
    """What confirming it makes the patient's participation."""
    proposes_cap: Mapped[float | None]
    """What confirming it makes the patient's dose cap."""
