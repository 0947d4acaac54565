import datetime as dt

from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base


class Heartbeat(Base):
    """A worker counts as alive for as long as it has a row here."""

    __tablename__ = "heartbeats"

    worker_id: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[dt.datetime]
