"""Starting, reading and cancelling a study's tasks."""

import uuid
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.database import lock
from app.errors import Conflict, NotFound, QueueFull
from app.paging import Page, Paging, paginate
from app.studies.service import get_study
from app.studies.tables import Study
from app.tasks.kinds import TaskKind, encode
from app.tasks.tables import Piece, Task, TaskStatus

MAX_UNFINISHED_PER_STUDY = 3


def start_task(
    session: Session, actor: Actor, study: Study, kind: TaskKind, given: Any, asked: dict[str, Any]
) -> Task:
    """Queue a task. `given` is its whole input, since its pieces never read the database."""
    actor.require_whole_study(study.code)
    actor.require_write()
    given_json = encode(given)
    lock_tasks(session)
    unfinished = select(func.count()).where(Task.study_id == study.id, Task.finished_at.is_(None))
    if session.scalars(unfinished).one() >= MAX_UNFINISHED_PER_STUDY:
        raise QueueFull(
            f"This study has {MAX_UNFINISHED_PER_STUDY} unfinished tasks, which is the limit. "
            "Wait until one of them ends, or cancel one."
        )
    task = Task(
        id=str(uuid.uuid4()),
        study=study,
        kind=kind.name,
        title=kind.title,
        asked=to_jsonable_python(asked),
        requested_by=actor.name,
        created_at=clock.now(),
        turn_at=clock.now(),
        given_json=given_json,
    )
    session.add(task)
    session.flush()
    session.add(Piece(task_id=task.id, stage=0, number=0))
    _audit(session, actor, "task.started", task, task.asked)
    session.commit()
    return task


def get_task(
    session: Session, actor: Actor, code: str, task_id: str, kind: str | None = None
) -> Task:
    study = get_study(session, actor, code)
    task = session.get(Task, task_id, populate_existing=True)
    if task is None or task.study_id != study.id or kind not in (None, task.kind):
        raise NotFound("This study has no such task. Check its id.")
    return task


def list_tasks(
    session: Session, actor: Actor, code: str, paging: Paging, kind: str | None = None
) -> Page[Task]:
    """List a study's tasks, newest first."""
    query = select(Task).where(Task.study_id == get_study(session, actor, code).id)
    if kind is not None:
        query = query.where(Task.kind == kind)
    query = query.order_by(Task.created_at.desc(), Task.id)
    return paginate(session, query.execution_options(populate_existing=True), paging)


def cancel_task(session: Session, actor: Actor, code: str, task_id: str) -> Task:
    """Stop a task, and drop what it had done. Cancelling it again changes nothing."""
    task = get_task(session, actor, code, task_id)
    actor.require_write()
    lock_tasks(session)
    session.refresh(task)
    if task.finished_at is None:
        end_task(session, task, "cancelled")
        _audit(session, actor, "task.cancelled", task, {})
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


def _audit(
    session: Session, actor: Actor, action: str, task: Task, details: dict[str, Any]
) -> None:
    new = {"kind": task.kind, **details}
    trail.record(session, actor, action, study=task.study.code, target=f"task:{task.id}", new=new)
