import datetime as dt

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base


class AuditEntry(Base):
    """One entry of the trail. Triggers made by the migrations refuse every UPDATE and DELETE."""

    __tablename__ = "audit_entries"
    __table_args__ = (Index(None, "study", "subject_id", "id"),)

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    """1, 2, 3… in the order of commit, with no gaps."""
    at: Mapped[dt.datetime]
    actor: Mapped[str]
    actor_name: Mapped[str]
    action: Mapped[str]
    study: Mapped[str | None]
    subject_id: Mapped[str | None]
    target: Mapped[str | None]
    old: Mapped[str | None]
    """JSON, kept as the very text that was hashed."""
    new: Mapped[str | None]
    reason: Mapped[str | None]
    hash: Mapped[str]
