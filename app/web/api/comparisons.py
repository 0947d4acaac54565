"""Routes for comparing protocols on virtual patients."""

from fastapi import APIRouter, Response

from app.paging import Page
from app.tasks.schemas import TaskSummary
from app.trial.comparison import service
from app.trial.comparison.service import ComparisonView, NewComparison
from app.web.attachments import Attachment
from app.web.dependencies import CurrentActor, DbSession, PagingQuery

router = APIRouter(prefix="/studies/{code}/comparisons", tags=["Comparisons"])


class HtmlFile(Attachment):
    media_type, extension = "text/html", "html"


@router.post("", status_code=202)
def start_comparison(
    session: DbSession, actor: CurrentActor, code: str, asked: NewComparison, response: Response
) -> ComparisonView:
    """Queue up to four arms and the quarterly rule, to be simulated on the same patients.

    `asked.estimated_seconds` in the answer says how long one worker will take.
    """
    task = service.start_comparison(session, actor, code, asked)
    response.headers["Location"] = f"/api/v1/studies/{task.study.code}/comparisons/{task.id}"
    return ComparisonView.of(task)


@router.get("")
def list_comparisons(
    session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Page[TaskSummary]:
    """The study's comparisons, newest first, without their results."""
    return service.list_comparisons(session, actor, code, paging)


@router.get("/{task_id}")
def get_comparison(
    session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> ComparisonView:
    """A comparison's progress, and then its result. It is a task, and is cancelled as one."""
    return ComparisonView.of(service.get_comparison(session, actor, code, task_id))


@router.get("/{task_id}/report.html", response_class=HtmlFile)
def download_comparison_report(
    session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> Response:
    """A finished comparison, as one HTML file that loads nothing."""
    return HtmlFile.of(service.comparison_report(session, actor, code, task_id))
