import datetime as dt

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base


class EhrId(Base):
    """What one EHR calls a subject."""

    __tablename__ = "ehr_ids"
    __table_args__ = (UniqueConstraint("study_id", "ehr", "value"),)

    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), primary_key=True)
    ehr: Mapped[str] = mapped_column(primary_key=True)
    """The name of a CDS client."""
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    value: Mapped[str]


class SpentJwt(Base):
    """A JWT that has been used, kept until it expires so that no server takes it again."""

    __tablename__ = "spent_jwts"

    digest: Mapped[str] = mapped_column(primary_key=True)
    """The hash of its issuer and `jti`."""
    expires_at: Mapped[dt.datetime] = mapped_column(index=True)
