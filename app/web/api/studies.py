"""Routes for studies and their sites."""

from fastapi import APIRouter

from app.paging import Page
from app.patients.sites import change_site
from app.studies import service, sites
from app.studies.schemas import NewSite, NewStudy, SiteChange, SiteView, StudyView, VersionView
from app.web.api.patients import ReasonQuery
from app.web.context import Context, PagingQuery, StudyContext
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies", tags=["Studies"])


@router.post("", status_code=201)
def create_study(ctx: Context, new: NewStudy) -> StudyView:
    """Create a study. Whoever creates it becomes its member."""
    study = service.create_study(*ctx.caller, new)
    ctx.response.headers["Location"] = f"/api/v1/studies/{study.code}"
    set_etag(ctx.response, study.version)
    return StudyView.model_validate(study)


@router.get("")
def list_studies(ctx: Context, paging: PagingQuery) -> Page[StudyView]:
    """List the studies that you may see, by code."""
    return service.list_studies(*ctx.caller, paging).map(StudyView.model_validate)


@router.get("/{code}")
def get_study(ctx: StudyContext) -> StudyView:
    """Read a study's settings."""
    set_etag(ctx.response, ctx.study.version)
    return StudyView.model_validate(ctx.study)


@router.get("/{code}/versions")
def list_versions(ctx: StudyContext, paging: PagingQuery) -> Page[VersionView]:
    """List the settings as each amendment left them, newest first."""
    return service.list_versions(ctx.session, ctx.study, paging).map(VersionView.model_validate)


@router.post("/{code}/sites", status_code=201)
def create_site(ctx: StudyContext, new: NewSite) -> SiteView:
    """Add a site. Once a study has a site, each new patient needs one."""
    site = sites.create_site(*ctx.for_study, new)
    ctx.response.headers["Location"] = f"/api/v1{ctx.url}/sites/{site.code}"
    set_etag(ctx.response, site.version)
    return SiteView.model_validate(site)


@router.get("/{code}/sites")
def list_sites(ctx: StudyContext, paging: PagingQuery) -> Page[SiteView]:
    """List the sites that you may see, by code."""
    return sites.list_sites(ctx.session, ctx.study, paging).map(SiteView.model_validate)


@router.get("/{code}/sites/{site_code}")
def get_site(ctx: StudyContext, site_code: str) -> SiteView:
    """Read a site's time zone, clinic days, public holidays and closed dates."""
    site = sites.get_site(ctx.study, site_code)
    set_etag(ctx.response, site.version)
    return SiteView.model_validate(site)


@router.patch("/{code}/sites/{site_code}")
def patch_site(
    ctx: StudyContext,
    site_code: str,
    change: SiteChange,
    preconditions: Preconditions,
    reason: ReasonQuery = "",
) -> SiteView:
    """Change a site. Unless only the name changes, its patients are planned again."""
    site = sites.get_site(service.study_to_amend(*ctx.for_study), site_code)
    with preconditions.on(lambda: site.version) as version:
        site = change_site(*ctx.for_study, site_code, change, version=version, reason=reason)
    set_etag(ctx.response, site.version)
    return SiteView.model_validate(site)
