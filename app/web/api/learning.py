"""Routes for how a study's model fares, and for fitting and adopting its population."""

from fastapi import APIRouter, Response

from app.advice.preview import AmendmentPreview
from app.learning import service
from app.learning.scorecard import Scorecard, scorecard
from app.learning.service import FitView
from app.paging import Page
from app.patients.schemas import Explained
from app.studies.schemas import StudyView
from app.studies.service import study_to_amend
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies/{code}", tags=["Learning"])


@router.get("/model")
def get_scorecard(session: DbSession, actor: CurrentActor, code: str) -> Scorecard:
    """Each count against what the plan in force had predicted before it came."""
    return scorecard(session, actor, code)


@router.post("/fits", status_code=202)
def start_fit(session: DbSession, actor: CurrentActor, code: str, response: Response) -> FitView:
    """Queue a fit of the population to the study's records. It changes nothing until adopted."""
    task = service.start_fit(session, actor, code)
    response.headers["Location"] = f"/api/v1/studies/{task.study.code}/fits/{task.id}"
    return FitView.of(task)


@router.get("/fits")
def list_fits(
    session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Page[FitView]:
    """The study's fits, newest first."""
    return service.list_fits(session, actor, code, paging)


@router.get("/fits/{task_id}")
def get_fit(session: DbSession, actor: CurrentActor, code: str, task_id: str) -> FitView:
    """A fit's progress, and then its result. It is a task, and is cancelled as one."""
    return FitView.of(service.get_fit(session, actor, code, task_id))


@router.post("/fits/{task_id}/preview")
def preview_adoption(
    session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> AmendmentPreview:
    """Whose next decision would change if the fit were adopted. Nothing is stored."""
    return service.preview_adoption(session, actor, code, task_id)


@router.post("/fits/{task_id}/adoption")
def adopt_fit(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    task_id: str,
    why: Explained,
    response: Response,
    preconditions: Preconditions,
) -> StudyView:
    """Amend the study's population to the fit's. Every patient is planned again."""
    study = study_to_amend(session, actor, code)
    with preconditions.on(lambda: study.version) as version:
        study = service.adopt_fit(session, actor, code, task_id, why.reason, version)
    set_etag(response, study.version)
    return StudyView.model_validate(study)
