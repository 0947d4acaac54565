import datetime as dt
import json
from typing import Any, Literal

from sqlalchemy import ForeignKey, Index, String, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.audit.trail import AuditKeys
from app.database import Base, new_id, partial_index
from app.studies.tables import Study

TaskStatus = Literal["queued", "running", "done", "failed", "cancelled"]


class Task(Base):
    """What was asked for, how far it has come, and its result. It is kept for ever."""

    __tablename__ = "tasks"
    __table_args__ = (
        partial_index("ix_tasks_waiting", text("finished_at IS NULL"), "turn_at"),
        Index(None, "study_id", "created_at"),
    )

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    study_id: Mapped[int] = mapped_column(ForeignKey("studies.id"))
    study: Mapped[Study] = relationship()
    kind: Mapped[str]
    title: Mapped[str]
    asked: Mapped[dict[str, Any]]
    """The few choices of whoever asked, for lists and the audit trail."""
    requested_by: Mapped[str]
    created_at: Mapped[dt.datetime]
    finished_at: Mapped[dt.datetime | None]
    turn_at: Mapped[dt.datetime]
    """When a piece was last claimed. Tasks take turns, so a long one delays no short one."""

    status: Mapped[TaskStatus] = mapped_column(String, default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    stage_title: Mapped[str] = mapped_column(default="")
    error: Mapped[str | None]

    given_json: Mapped[str] = mapped_column(deferred=True)
    result_json: Mapped[str | None] = mapped_column(deferred=True)

    @property
    def audit_keys(self) -> AuditKeys:
        return {"study": self.study.code, "target": f"task:{self.id}"}

    @property
    def result(self) -> Any:
        # If the deferred column were read before the end, the session would cache its null.
        return json.loads(self.result_json or "null") if self.status == "done" else None


class Piece(Base):
    """Work that one worker does at a time. A task's pieces are deleted when it ends."""

    __tablename__ = "task_pieces"

    task_id: Mapped[str] = mapped_column(ForeignKey("tasks.id"), primary_key=True)
    stage: Mapped[int] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    """Piece 0 splits its stage into pieces 1, 2, …; after the last stage it makes the result."""
    is_done: Mapped[bool] = mapped_column(default=False)
    tries: Mapped[int] = mapped_column(default=0)
    worker_id: Mapped[str | None]
    content: Mapped[str] = mapped_column(default="", deferred=True)
    """The piece's input as JSON, which its output replaces when it is done."""
