"""Routes for a study's long work: fits, comparisons of protocols, and tasks of any kind."""

from fastapi import APIRouter, Response

from app.advice.differences import AmendmentPreview
from app.learning import service as learning
from app.learning.scorecard import Scorecard, scorecard
from app.learning.service import FitView
from app.paging import Page
from app.patients.schemas import Explained
from app.studies.schemas import StudyView
from app.tasks import service
from app.tasks.service import TaskSummary, TaskView
from app.trial import service as trials
from app.trial.service import ComparisonView, NewComparison
from app.web.api.studies import get_study
from app.web.context import PagingQuery, StudyAmendContext, StudyContext
from app.web.etags import Preconditions
from app.web.responses import HtmlFile

router = APIRouter(prefix="/studies/{code}")


@router.get("/model", tags=["Learning"])
def get_scorecard(ctx: StudyContext) -> Scorecard:
    """Compare each count with its forecast: a stored plan's, or else one from earlier counts."""
    return scorecard(ctx.session, ctx.study)


@router.post("/fits", tags=["Learning"], status_code=202)
def start_fit(ctx: StudyContext) -> FitView:
    """Queue a fit of the population to the study's records. It changes nothing until adopted."""
    task = learning.start_fit(ctx.session, ctx.study)
    ctx.response.headers["Location"] = f"/api/v1/studies/{task.study.code}/fits/{task.id}"
    return FitView.of(task)


@router.get("/fits", tags=["Learning"])
def list_fits(ctx: StudyContext, paging: PagingQuery) -> Page[FitView]:
    """List the study's fits, newest first."""
    return learning.list_fits(ctx.session, ctx.study, paging)


@router.get("/fits/{task_id}", tags=["Learning"])
def get_fit(ctx: StudyContext, task_id: str) -> FitView:
    """Get a fit's progress, and then its result. It is a task, and is cancelled as one."""
    return FitView.of(learning.get_fit(ctx.session, ctx.study, task_id))


@router.post("/fits/{task_id}/preview", tags=["Learning"])
def preview_adoption(ctx: StudyContext, task_id: str) -> AmendmentPreview:
    """List whose next decision would change if the fit were adopted. Nothing is stored."""
    return learning.preview_adoption(ctx.session, ctx.study, task_id)


@router.post("/fits/{task_id}/adoption", tags=["Learning"])
def adopt_fit(
    ctx: StudyAmendContext, task_id: str, why: Explained, preconditions: Preconditions
) -> StudyView:
    """Amend the study's population to the fit's. Every patient is planned again."""
    with preconditions.on(lambda: ctx.study.version) as version:
        learning.adopt_fit(ctx.session, ctx.study, task_id, why.reason, version)
    return get_study(ctx)


@router.post("/comparisons", tags=["Comparisons"], status_code=202)
def start_comparison(ctx: StudyContext, asked: NewComparison) -> ComparisonView:
    """Queue up to four arms and the quarterly rule, to be simulated on the same patients.

    `asked.estimated_seconds` in the answer says how long one worker will take.
    """
    task = trials.start_comparison(ctx.session, ctx.study, asked)
    ctx.response.headers["Location"] = f"/api/v1{ctx.url}/comparisons/{task.id}"
    return ComparisonView.of(task)


@router.get("/comparisons", tags=["Comparisons"])
def list_comparisons(ctx: StudyContext, paging: PagingQuery) -> Page[TaskSummary]:
    """List the study's comparisons, newest first, without their results."""
    return trials.list_comparisons(ctx.session, ctx.study, paging)


@router.get("/comparisons/{task_id}", tags=["Comparisons"])
def get_comparison(ctx: StudyContext, task_id: str) -> ComparisonView:
    """Give a comparison's progress, and then its result. It is a task, and is cancelled as one."""
    return ComparisonView.of(trials.get_comparison(ctx.session, ctx.study, task_id))


@router.get("/comparisons/{task_id}/report.html", tags=["Comparisons"], response_class=HtmlFile)
def download_comparison_report(ctx: StudyContext, task_id: str) -> Response:
    """Download a finished comparison, as one HTML file that loads nothing."""
    return HtmlFile.of(trials.comparison_report(ctx.session, ctx.study, task_id))


@router.get("/tasks", tags=["Tasks"])
def list_tasks(
    ctx: StudyContext, paging: PagingQuery, kind: str | None = None
) -> Page[TaskSummary]:
    """List a study's long work, such as fits and simulations, newest first."""
    return service.list_tasks(ctx.session, ctx.study, paging, kind).map(TaskSummary.of)


@router.get("/tasks/{task_id}", tags=["Tasks"])
def get_task(ctx: StudyContext, task_id: str) -> TaskView:
    """Get a task's progress and, once it is done, its result."""
    return TaskView.of(service.get_task(ctx.session, ctx.study, task_id))


@router.post("/tasks/{task_id}/cancel", tags=["Tasks"])
def cancel_task(ctx: StudyContext, task_id: str) -> TaskSummary:
    """Stop a task. One that is done or has failed gives 409."""
    return TaskSummary.of(service.cancel_task(ctx.session, ctx.study, task_id))
