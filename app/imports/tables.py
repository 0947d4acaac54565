"""The database tables of imports."""

import datetime as dt
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base, new_id


class Upload(Base):
    """A file waiting between its preview and its commit, where any web process can reach it."""

    __tablename__ = "import_uploads"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    owner: Mapped[str]
    filename: Mapped[str]
    options: Mapped[dict[str, Any]]
    created_at: Mapped[dt.datetime]
    content: Mapped[bytes] = mapped_column(deferred=True)


class Import(Base):
    """A committed import. The file itself is not kept: it may hold far more than was read."""

    __tablename__ = "imports"

    id: Mapped[str] = mapped_column(primary_key=True)
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"), index=True)
    filename: Mapped[str]
    summary: Mapped[str]
    imported_by: Mapped[str]
    imported_at: Mapped[dt.datetime]
    report: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    replaced: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    """What an undo puts back, and the results of its HL7 orders. Null if it cannot be undone."""
    undone_at: Mapped[dt.datetime | None]
    undone_by: Mapped[str | None]
    undo_reason: Mapped[str | None]


class KeptMapping(Base):
    """What was settled about one layout of file."""

    __tablename__ = "import_mappings"

    id: Mapped[int] = mapped_column(primary_key=True)
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"), index=True)
    layout: Mapped[list[str]]
    """The file's headings, in lower case."""
    mapping: Mapped[dict[str, Any]]
