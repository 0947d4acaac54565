"""The tables of studies, their earlier versions and their sites."""

import datetime as dt

from sqlalchemy import BigInteger, ForeignKey, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app import clock
from app.audit.trail import AuditKeys
from app.database import Base, ModelJson
from app.planning.parameters import ModelName, Population
from app.planning.request import Objective, Protocol, Weekday
from app.studies.places import public_holidays
from app.studies.schemas import ClinicCalendar


class _SettingsColumns:
    name: Mapped[str]
    timezone: Mapped[str]
    model: Mapped[ModelName] = mapped_column(String)
    protocol: Mapped[Protocol] = mapped_column(ModelJson(Protocol))
    objective: Mapped[Objective] = mapped_column(ModelJson(Objective))
    population: Mapped[Population] = mapped_column(ModelJson(Population))


class Study(_SettingsColumns, Base):
    __tablename__ = "studies"

    id: Mapped[int] = mapped_column(primary_key=True)
    code: Mapped[str] = mapped_column(unique=True)
    version: Mapped[int] = mapped_column(default=1)
    """The version of the settings."""
    closed_reason: Mapped[str | None]
    feed_position: Mapped[int] = mapped_column(BigInteger, default=0)
    """The last position given out in the feed of changed decisions."""
    feed_start: Mapped[int] = mapped_column(BigInteger, default=0)
    """Positions below this were given out before a restore."""
    created_at: Mapped[dt.datetime]
    sites: Mapped[list["Site"]] = relationship(back_populates="study", order_by="Site.code")

    @property
    def audit_keys(self) -> AuditKeys:
        return {"study": self.code}

    @property
    def is_closed(self) -> bool:
        return self.closed_reason is not None

    @property
    def site_names(self) -> dict[str, str]:
        return {site.code: site.name for site in self.sites}

    def today(self) -> dt.date:
        return clock.today(self.timezone)

    def next_feed_position(self) -> int:
        """Take the next position. Call under `lock_study`, so that positions commit in order."""
        self.feed_position += 1
        return self.feed_position


class Site(Base):
    """A clinic of a study, with its own time zone and calendar."""

    __tablename__ = "sites"
    __table_args__ = (UniqueConstraint("study_id", "code"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    study: Mapped[Study] = relationship(back_populates="sites")
    code: Mapped[str]
    name: Mapped[str]
    timezone: Mapped[str]
    clinic_weekdays: Mapped[list[Weekday] | None] = mapped_column(ModelJson(list[Weekday]))
    closed_dates: Mapped[list[dt.date]] = mapped_column(ModelJson(list[dt.date]))
    holidays: Mapped[str | None]
    version: Mapped[int] = mapped_column(default=1)
    departures: Mapped[int] = mapped_column(default=0)
    """How many times a patient has moved away, which ends the site's cursors in the feed."""

    @property
    def audit_keys(self) -> AuditKeys:
        return {"study": self.study.code, "target": f"site:{self.code}"}

    @property
    def calendar(self) -> ClinicCalendar:
        holidays = public_holidays(self.holidays, self.today()) if self.holidays else []
        closed = sorted({*self.closed_dates, *holidays})
        return ClinicCalendar(clinic_weekdays=self.clinic_weekdays, closed_dates=closed)

    def today(self) -> dt.date:
        return clock.today(self.timezone)


class StudyVersion(_SettingsColumns, Base):
    """A study's settings as they were saved, the present ones included."""

    __tablename__ = "study_versions"

    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    made_by: Mapped[str]
    made_at: Mapped[dt.datetime]
    reason: Mapped[str | None]
    protocol_ended_at: Mapped[dt.datetime | None]
    """When an amendment changed this protocol. Null too if nobody was ever enrolled under it."""
