"""Routes for tasks of every kind. Each kind is started by a route of its own."""

from fastapi import APIRouter

from app.paging import Page
from app.tasks import service
from app.tasks.schemas import TaskSummary, TaskView
from app.web.context import PagingQuery, StudyContext

router = APIRouter(prefix="/studies/{code}/tasks", tags=["Tasks"])


@router.get("")
def list_tasks(
    ctx: StudyContext, paging: PagingQuery, kind: str | None = None
) -> Page[TaskSummary]:
    """A study's long work, such as fits and simulations, newest first."""
    return service.list_tasks(*ctx.for_study, paging, kind).map(TaskSummary.of)


@router.get("/{task_id}")
def get_task(ctx: StudyContext, task_id: str) -> TaskView:
    """A task's progress and, once it is done, its result."""
    return TaskView.of(service.get_task(*ctx.for_study, task_id))


@router.post("/{task_id}/cancel")
def cancel_task(ctx: StudyContext, task_id: str) -> TaskSummary:
    """Stop a task. One that is done or has failed gives 409."""
    return TaskSummary.of(service.cancel_task(*ctx.for_study, task_id))
