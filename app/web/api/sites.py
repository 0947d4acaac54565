"""Routes for a study's sites."""

from fastapi import APIRouter, Response

from app.paging import Page
from app.patients.sites import change_site
from app.studies import sites
from app.studies.schemas import NewSite, SiteChange, SiteView
from app.studies.service import get_study, study_to_amend
from app.web.api.patients import ReasonQuery
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies/{code}/sites", tags=["Studies"])


@router.post("", status_code=201)
def create_site(
    session: DbSession, actor: CurrentActor, code: str, new: NewSite, response: Response
) -> SiteView:
    """Once a study has a site, each new patient needs one."""
    site = sites.create_site(session, actor, code, new)
    response.headers["Location"] = f"/api/v1/studies/{code}/sites/{site.code}"
    set_etag(response, site.version)
    return SiteView.model_validate(site)


@router.get("")
def list_sites(
    session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Page[SiteView]:
    """The sites within your reach, by code."""
    study = get_study(session, actor, code)
    return sites.list_sites(session, study, paging).map(SiteView.model_validate)


@router.get("/{site_code}")
def get_site(
    session: DbSession, actor: CurrentActor, code: str, site_code: str, response: Response
) -> SiteView:
    """A site's time zone, clinic days and closed dates."""
    site = sites.get_site(get_study(session, actor, code), site_code)
    set_etag(response, site.version)
    return SiteView.model_validate(site)


@router.patch("/{site_code}")
def patch_site(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    site_code: str,
    change: SiteChange,
    response: Response,
    preconditions: Preconditions,
    reason: ReasonQuery = "",
) -> SiteView:
    """Change a site. Unless only the name changes, its patients are planned again."""
    site = sites.get_site(study_to_amend(session, actor, code), site_code)
    with preconditions.on(lambda: site.version) as version:
        site = change_site(session, actor, code, site_code, change, version=version, reason=reason)
    set_etag(response, site.version)
    return SiteView.model_validate(site)
