"""Routes for studies."""

from fastapi import APIRouter, Response

from app.paging import Page
from app.studies import service
from app.studies.schemas import NewStudy, StudyView, VersionView
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import set_etag

router = APIRouter(prefix="/studies", tags=["Studies"])


@router.post("", status_code=201)
def create_study(
    session: DbSession, actor: CurrentActor, new: NewStudy, response: Response
) -> StudyView:
    """Whoever creates a study becomes its member."""
    study = service.create_study(session, actor, new)
    response.headers["Location"] = f"/api/v1/studies/{study.code}"
    set_etag(response, study.version)
    return StudyView.model_validate(study)


@router.get("")
def list_studies(session: DbSession, actor: CurrentActor, paging: PagingQuery) -> Page[StudyView]:
    """The studies within your reach, by code."""
    return service.list_studies(session, actor, paging).map(StudyView.model_validate)


@router.get("/{code}")
def get_study(session: DbSession, actor: CurrentActor, code: str, response: Response) -> StudyView:
    """A study's settings, with every default filled in."""
    study = service.get_study(session, actor, code)
    set_etag(response, study.version)
    return StudyView.model_validate(study)


@router.get("/{code}/versions")
def list_versions(
    session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Page[VersionView]:
    """The settings as each amendment left them, newest first."""
    study = service.get_study(session, actor, code)
    return service.list_versions(session, study, paging).map(VersionView.model_validate)
