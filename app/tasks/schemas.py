"""Tasks as the API shows them."""

import datetime as dt
from typing import Any, Self

from app.planning.result import Output
from app.tasks.tables import Task, TaskStatus


class TaskSummary(Output):
    id: str
    study: str
    kind: str
    title: str
    asked: dict[str, Any]
    """The choices of whoever started it."""
    status: TaskStatus
    progress: float
    """From 0 to 1."""
    stage: str | None
    """What it is doing, while it runs."""
    error: str | None
    """Why it failed."""
    requested_by: str
    created_at: dt.datetime
    finished_at: dt.datetime | None

    @classmethod
    def of(cls, task: Task) -> Self:
        named = {"study": task.study.code, "stage": task.stage_title or None}
        copied = {name: getattr(task, name) for name in cls.model_fields if name not in named}
        return cls.model_validate(copied | named)


class TaskView(TaskSummary):
    result: dict[str, Any] | None
    """Null until it is done. Its shape depends on `kind`."""
