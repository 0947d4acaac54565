"""Routes for tasks of every kind. Each kind is started by a route of its own."""

from fastapi import APIRouter

from app.paging import Page
from app.tasks import service
from app.tasks.schemas import TaskSummary, TaskView
from app.web.dependencies import CurrentActor, DbSession, PagingQuery

router = APIRouter(prefix="/studies/{code}/tasks", tags=["Tasks"])


@router.get("")
def list_tasks(
    session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery, kind: str | None = None
) -> Page[TaskSummary]:
    """A study's long work, such as fits and simulations, newest first."""
    return service.list_tasks(session, actor, code, paging, kind).map(TaskSummary.of)


@router.get("/{task_id}")
def get_task(session: DbSession, actor: CurrentActor, code: str, task_id: str) -> TaskView:
    """A task's progress and, once it is done, its result."""
    return TaskView.of(service.get_task(session, actor, code, task_id))


@router.post("/{task_id}/cancel")
def cancel_task(session: DbSession, actor: CurrentActor, code: str, task_id: str) -> TaskSummary:
    """Stop a task. One that is done or has failed gives 409."""
    return TaskSummary.of(service.cancel_task(session, actor, code, task_id))
