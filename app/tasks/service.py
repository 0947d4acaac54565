"""Starting, reading and cancelling a study's tasks."""

import datetime as dt
from typing import Any, Self

from pydantic_core import to_jsonable_python
from sqlalchemy import delete, func, select

from app import clock
from app.audit import trail
from app.database import Session, lock
from app.errors import Conflict, NotFound, QueueFull
from app.paging import Page, Paging, paginate
from app.planning.result import Output
from app.studies.tables import Study
from app.tasks.kinds import TaskKind, encode
from app.tasks.tables import Piece, Task, TaskStatus


class TaskSummary(Output):
    id: str
    study: str
    kind: str
    title: str
    asked: dict[str, Any]
    """The choices of whoever started it."""
    status: TaskStatus
    progress: float
    """The share of the work that is done, from 0 to 1."""
    stage: str | None
    """What it is doing, while it runs."""
    error: str | None
    """Why it failed."""
    requested_by: str
    created_at: dt.datetime
    finished_at: dt.datetime | None

    @classmethod
    def of(cls, task: Task, **more: object) -> Self:
        return cls.of_row(task, study=task.study.code, stage=task.stage_title or None, **more)


class TaskView(TaskSummary):
    result: dict[str, Any] | None
    """Null until it is done. Its shape depends on `kind`."""


MAX_UNFINISHED_PER_STUDY = 3


def start_task(
    session: Session, study: Study, kind: TaskKind, given: Any, asked: dict[str, Any]
) -> Task:
    """Queue a task. `given` is its whole input, since its pieces never read the database."""
    session.actor.require_amend(study.code)
    given_json = encode(given)
    lock_tasks(session)
    unfinished = select(func.count()).where(Task.study_id == study.id, Task.finished_at.is_(None))
    if session.scalars(unfinished).one() >= MAX_UNFINISHED_PER_STUDY:
        raise QueueFull(
            f"This study has {MAX_UNFINISHED_PER_STUDY} unfinished tasks, which is the limit. "
            "Wait until one of them ends, or cancel one."
        )
    task = Task(
        study=study,
        kind=kind.name,
        title=kind.title,
        asked=to_jsonable_python(asked),
        requested_by=session.actor.name,
        created_at=clock.now(),
        turn_at=clock.now(),
        given_json=given_json,
    )
    session.add(task)
    session.flush()
    session.add(Piece(task_id=task.id, stage=0, number=0))
    trail.record(session, "task.started", task, new={"kind": task.kind, **task.asked})
    session.commit()
    return task


def get_task(session: Session, study: Study, task_id: str, kind: str | None = None) -> Task:
    task = session.get(Task, task_id, populate_existing=True)
    if task is None or task.study_id != study.id or kind not in (None, task.kind):
        raise NotFound("This study has no such task. Check its id.")
    return task


def list_tasks(
    session: Session, study: Study, paging: Paging, kind: str | None = None
) -> Page[Task]:
    """List a study's tasks, newest first."""
    query = select(Task).where(Task.study_id == study.id)
    if kind is not None:
        query = query.where(Task.kind == kind)
    query = query.order_by(Task.created_at.desc(), Task.id)
    return paginate(session, query.execution_options(populate_existing=True), paging)


def cancel_task(session: Session, study: Study, task_id: str) -> Task:
    """Stop a task, and drop what it had done. Cancelling it again changes nothing."""
    task = get_task(session, study, task_id)
    session.actor.require_write()
    lock_tasks(session)
    session.refresh(task)
    if task.finished_at is None:
        end_task(session, task, "cancelled")
        trail.record(session, "task.cancelled", task, new={"kind": task.kind})
    elif task.status != "cancelled":
        raise Conflict("This task has ended already, so there is nothing to cancel.")
    session.commit()
    return task


def lock_tasks(session: Session) -> None:
    """Take the lock that every change to a task or its pieces needs. Hold it briefly."""
    lock(session, "tasks")


def end_task(session: Session, task: Task, status: TaskStatus, error: str | None = None) -> None:
    task.status, task.error, task.finished_at, task.stage_title = status, error, clock.now(), ""
    session.execute(delete(Piece).where(Piece.task_id == task.id))
