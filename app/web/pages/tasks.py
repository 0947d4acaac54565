"""The Cancel button of a task, whichever page shows it."""

from typing import Annotated

from fastapi import APIRouter, Form, Response

from app.tasks.service import cancel_task
from app.web.addresses import local_path
from app.web.context import StudyContext

router = APIRouter()


@router.post("/studies/{code}/tasks/{task_id}/cancel")
def submit_task_cancellation(
    ctx: StudyContext, task_id: str, back: Annotated[str, Form()] = ""
) -> Response:
    task = cancel_task(*ctx.for_study, task_id)
    return ctx.redirect(local_path(back, f"/studies/{ctx.code}"), f"Cancelled: {task.title}.")
