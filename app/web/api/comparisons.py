"""Routes for comparing protocols on virtual patients."""

from fastapi import APIRouter, Response

from app.paging import Page
from app.tasks.schemas import TaskSummary
from app.trial import service
from app.trial.service import ComparisonView, NewComparison
from app.web.attachments import Attachment
from app.web.context import PagingQuery, StudyContext

router = APIRouter(prefix="/studies/{code}/comparisons", tags=["Comparisons"])


class HtmlFile(Attachment):
    media_type, extension = "text/html", "html"


@router.post("", status_code=202)
def start_comparison(ctx: StudyContext, asked: NewComparison) -> ComparisonView:
    """Queue up to four arms and the quarterly rule, to be simulated on the same patients.

    `asked.estimated_seconds` in the answer says how long one worker will take.
    """
    task = service.start_comparison(*ctx.for_study, asked)
    ctx.response.headers["Location"] = f"/api/v1{ctx.url}/comparisons/{task.id}"
    return ComparisonView.of(task)


@router.get("")
def list_comparisons(ctx: StudyContext, paging: PagingQuery) -> Page[TaskSummary]:
    """List the study's comparisons, newest first, without their results."""
    return service.list_comparisons(*ctx.for_study, paging)


@router.get("/{task_id}")
def get_comparison(ctx: StudyContext, task_id: str) -> ComparisonView:
    """Give a comparison's progress, and then its result. It is a task, and is cancelled as one."""
    return ComparisonView.of(service.get_comparison(*ctx.for_study, task_id))


@router.get("/{task_id}/report.html", response_class=HtmlFile)
def download_comparison_report(ctx: StudyContext, task_id: str) -> Response:
    """Download a finished comparison, as one HTML file that loads nothing."""
    return HtmlFile.of(service.comparison_report(*ctx.for_study, task_id))
