"""The Cancel button of a task, whichever page shows it."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from app.tasks.service import cancel_task
from app.web.addresses import local_path
from app.web.dependencies import CurrentActor, DbSession
from app.web.templating import redirect

router = APIRouter()


@router.post("/studies/{code}/tasks/{task_id}/cancel")
def submit_task_cancellation(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    task_id: str,
    back: Annotated[str, Form()] = "",
) -> Response:
    task = cancel_task(session, actor, code, task_id)
    return redirect(request, local_path(back, f"/studies/{code}"), f"Cancelled: {task.title}.")
