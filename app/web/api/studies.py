"""Routes for studies and their sites."""

from fastapi import APIRouter

from app.advice.differences import AmendmentPreview, preview_amendment
from app.paging import Page
from app.patients.amendments import change_site, change_study, set_closure
from app.patients.schemas import Closure
from app.studies import service
from app.studies.schemas import (
    NewSite,
    NewStudy,
    SiteChange,
    SiteView,
    StudyChange,
    StudyView,
    VersionView,
)
from app.web.api.patients import ReasonQuery
from app.web.context import Context, PagingQuery, StudyContext
from app.web.etags import Preconditions, set_etag

router = APIRouter(prefix="/studies", tags=["Studies"])


@router.post("", status_code=201)
def create_study(ctx: Context, new: NewStudy) -> StudyView:
    """Create a study. Whoever creates it becomes its member."""
    study = service.create_study(ctx.session, new)
    ctx.response.headers["Location"] = f"/api/v1/studies/{study.code}"
    set_etag(ctx.response, study.version)
    return StudyView.model_validate(study)


@router.get("")
def list_studies(ctx: Context, paging: PagingQuery) -> Page[StudyView]:
    """List the studies that you may see, by code."""
    return service.list_studies(ctx.session, paging).map(StudyView.model_validate)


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
    site = service.create_site(ctx.session, ctx.study, new)
    ctx.response.headers["Location"] = f"/api/v1{ctx.url}/sites/{site.code}"
    return get_site(ctx, site.code)


@router.get("/{code}/sites")
def list_sites(ctx: StudyContext, paging: PagingQuery) -> Page[SiteView]:
    """List the sites that you may see, by code."""
    return service.list_sites(ctx.session, ctx.study, paging).map(SiteView.model_validate)


@router.get("/{code}/sites/{site_code}")
def get_site(ctx: StudyContext, site_code: str) -> SiteView:
    """Read a site's time zone, clinic days, public holidays and closed dates."""
    site = service.get_site(ctx.study, site_code)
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
    ctx.actor.require_amend(ctx.study.code)
    site = service.get_site(ctx.study, site_code)
    with preconditions.on(lambda: site.version) as version:
        change_site(ctx.session, site, change, version, reason)
    return get_site(ctx, site_code)


@router.patch("/{code}")
def patch_study(
    ctx: StudyContext, change: StudyChange, preconditions: Preconditions, reason: ReasonQuery = ""
) -> StudyView:
    """Change settings. Unless only the name changes, every patient is planned again."""
    ctx.actor.require_amend(ctx.study.code)  # A 403 or 404 comes before a 412.
    with preconditions.on(lambda: ctx.study.version) as version:
        change_study(ctx.session, ctx.study, change, version, reason)
    return get_study(ctx)


@router.post("/{code}/amendment-preview")
def preview_study_change(ctx: StudyContext, change: StudyChange) -> AmendmentPreview:
    """List whose next decision this change would alter. Nothing is saved."""
    return preview_amendment(ctx.session, ctx.study, change)


@router.put("/{code}/closure")
def put_closure(ctx: StudyContext, closure: Closure) -> StudyView:
    """Close the study, which takes every patient off study, or reopen it."""
    set_closure(ctx.session, ctx.study, closed=closure.closed, reason=closure.reason)
    return StudyView.model_validate(ctx.study)
