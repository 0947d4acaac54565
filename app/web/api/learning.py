"""Routes for how a study's model fares, and for fitting and adopting its population."""

from fastapi import APIRouter

from app.advice.preview import AmendmentPreview
from app.learning import service
from app.learning.scorecard import Scorecard, scorecard
from app.learning.service import FitView
from app.paging import Page
from app.patients.schemas import Explained
from app.studies.schemas import StudyView
from app.web.context import PagingQuery, StudyAmendContext, StudyContext
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies/{code}", tags=["Learning"])


@router.get("/model")
def get_scorecard(ctx: StudyContext) -> Scorecard:
    """Compare each count with its forecast: a stored plan's, or else one from earlier counts."""
    return scorecard(*ctx.for_study)


@router.post("/fits", status_code=202)
def start_fit(ctx: StudyContext) -> FitView:
    """Queue a fit of the population to the study's records. It changes nothing until adopted."""
    task = service.start_fit(*ctx.for_study)
    ctx.response.headers["Location"] = f"/api/v1/studies/{task.study.code}/fits/{task.id}"
    return FitView.of(task)


@router.get("/fits")
def list_fits(ctx: StudyContext, paging: PagingQuery) -> Page[FitView]:
    """List the study's fits, newest first."""
    return service.list_fits(*ctx.for_study, paging)


@router.get("/fits/{task_id}")
def get_fit(ctx: StudyContext, task_id: str) -> FitView:
    """Get a fit's progress, and then its result. It is a task, and is cancelled as one."""
    return FitView.of(service.get_fit(*ctx.for_study, task_id))


@router.post("/fits/{task_id}/preview")
def preview_adoption(ctx: StudyContext, task_id: str) -> AmendmentPreview:
    """List whose next decision would change if the fit were adopted. Nothing is stored."""
    return service.preview_adoption(*ctx.for_study, task_id)


@router.post("/fits/{task_id}/adoption")
def adopt_fit(
    ctx: StudyAmendContext, task_id: str, why: Explained, preconditions: Preconditions
) -> StudyView:
    """Amend the study's population to the fit's. Every patient is planned again."""
    with preconditions.on(lambda: ctx.study.version) as version:
        study = service.adopt_fit(*ctx.for_study, task_id, why.reason, version)
    set_etag(ctx.response, study.version)
    return StudyView.model_validate(study)
