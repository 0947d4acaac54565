import datetime as dt
from typing import Literal

from sqlalchemy import BigInteger, ForeignKey, Index, String, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.database import Base
from app.planning.parameters import Parameters
from app.plans.tables import Plan, new_id
from app.studies.columns import ModelJson
from app.studies.tables import Study

Kind = Literal["measurement", "injection"]
_LIVE_INJECTION = text("kind = 'injection' AND voided_at IS NULL")


class Patient(Base):
    __tablename__ = "patients"
    __table_args__ = (
        UniqueConstraint("study_id", "subject_id"),
        Index(None, "study_id", "feed_position"),
        Index(None, "study_id", "refresh_on"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    uid: Mapped[str] = mapped_column(default=new_id)
    """Names the patient in calendars, and says nothing about them."""
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    study: Mapped[Study] = relationship()
    subject_id: Mapped[str]
    simulated: Mapped[bool] = mapped_column(default=False)

    weight_kg: Mapped[float | None]
    start_date: Mapped[dt.date | None]
    parameters: Mapped[Parameters] = mapped_column(
        ModelJson(Parameters, exclude_none=True), default=Parameters()
    )
    version: Mapped[int] = mapped_column(default=1)
    """Of the three details above. Entries need none, since they never change."""
    hold_reason: Mapped[str | None]

    # No foreign keys: with plans pointing here too, neither table could be filled first.
    plan_id: Mapped[str | None]
    """The newest plan, finished or not. Null while the record is too thin to plan from."""
    plan: Mapped[Plan | None] = relationship(
        primaryjoin="foreign(Patient.plan_id) == Plan.id", lazy="joined", viewonly=True
    )
    advised_plan_id: Mapped[str | None]
    """The last plan that finished in time to be the patient's advice."""
    plan_count: Mapped[int] = mapped_column(default=0)
    feed_position: Mapped[int] = mapped_column(BigInteger, default=0)
    refresh_on: Mapped[dt.date | None]

    # Copied from the entries and the plan, so that the worklist scans one narrow table.
    due_on: Mapped[dt.date | None]
    count_due_on: Mapped[dt.date | None]
    warning_count: Mapped[int] = mapped_column(default=0)
    last_cd4: Mapped[float | None]
    last_cd4_on: Mapped[dt.date | None]

    @property
    def on_hold(self) -> bool:
        return self.hold_reason is not None


class Entry(Base):
    """A count or an injection. Its values never change: a correction voids it and adds another."""

    __tablename__ = "entries"
    __table_args__ = (
        Index(None, "patient_id", "date"),
        Index(
            "uq_entries_one_injection_a_day",
            *("patient_id", "date"),
            unique=True,
            sqlite_where=_LIVE_INJECTION,
            postgresql_where=_LIVE_INJECTION,
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"))
    kind: Mapped[Kind] = mapped_column(String)
    date: Mapped[dt.date]
    cd4: Mapped[float | None]
    ki67_count: Mapped[float | None]
    dose: Mapped[float | None]
    recorded_by: Mapped[str]
    recorded_at: Mapped[dt.datetime]
    corrects_id: Mapped[int | None] = mapped_column(ForeignKey("entries.id"))
    voided_at: Mapped[dt.datetime | None]
    voided_by: Mapped[str | None]
    void_reason: Mapped[str | None]
