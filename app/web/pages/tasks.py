"""The Cancel button of a task, whichever page shows it."""

from fastapi import APIRouter, Response

from app.tasks.service import cancel_task
from app.web.context import StudyContext
from app.web.templating import local_path

router = APIRouter()


@router.post("/studies/{code}/tasks/{task_id}/cancel")
def submit_task_cancellation(ctx: StudyContext, task_id: str) -> Response:
    task = cancel_task(*ctx.for_study, task_id)
    return ctx.redirect(local_path(ctx.form.text("back"), ctx.url), f"Cancelled: {task.title}.")
