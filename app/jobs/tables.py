import datetime as dt

from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base


class Heartbeat(Base):
    """A worker counts as alive for as long as it has a row here."""

    __tablename__ = "heartbeats"

    worker_id: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[dt.datetime]


class EndedPlans(Base):
    """A running count of ended plans, so that nothing has to count two years of them."""

    __tablename__ = "ended_plans"

    status: Mapped[str] = mapped_column(primary_key=True)
    count: Mapped[int]


class KeptFromUpgrade(Base):
    """The time of the upgrade. Plans superseded before it stay whole until `il7 compact`."""

    __tablename__ = "kept_from_upgrade"

    superseded_until: Mapped[dt.datetime] = mapped_column(primary_key=True)
