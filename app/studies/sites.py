"""Adding and finding a study's sites."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.audit import trail
from app.errors import Conflict, InvalidInput, NotFound
from app.paging import Page, Paging, paginate
from app.planning.wording import listed
from app.studies.schemas import NewSite
from app.studies.service import lock_study, study_to_amend
from app.studies.tables import Site, Study

MAX_SITES = 200


def create_site(session: Session, actor: Actor, code: str, new: NewSite) -> Site:
    study = lock_study(session, study_to_amend(session, actor, code))
    site = stage_site(session, actor, study, new)
    session.commit()
    return site


def stage_site(session: Session, actor: Actor, study: Study, new: NewSite) -> Site:
    if _find(study, new.code):
        raise Conflict(f"The study has a site “{new.code}” already. Choose a different code.")
    if len(study.sites) >= MAX_SITES:
        raise Conflict(f"A study has at most {MAX_SITES} sites.")
    site = Site(**dict(new))
    study.sites.append(site)
    session.flush()
    target = f"site:{site.code}"
    trail.record(session, actor, "site.created", study=study.code, target=target, new=dict(new))
    return site


def list_sites(session: Session, study: Study, paging: Paging) -> Page[Site]:
    return paginate(session, select(Site).filter_by(study_id=study.id).order_by(Site.code), paging)


def get_site(study: Study, code: str) -> Site:
    if site := _find(study, code):
        return site
    raise NotFound(f"Study {study.code} has no such site that you work at. Check its code.")


def chosen_site(actor: Actor, study: Study, code: str | None) -> Site | None:
    """Return the site that is named, or the study's only site, or None if it has no sites."""
    if code and (site := _find(study, code)):
        return site
    if not code and len(study.sites) == 1:
        return study.sites[0]
    if study.sites:
        codes = listed([site.code for site in study.sites], most=10)
        fault = "There is no such site that you work at." if code else "The patient needs a site."
        raise InvalidInput.at("site", f"{fault} Choose among {codes}.")
    if not actor.reaches_whole(study.code):
        raise InvalidInput.at("site", "The study has none of your sites. Ask an administrator.")
    if code:
        raise InvalidInput.at("site", "This study has no sites. Add the site first, or name none.")
    return None


def _find(study: Study, code: str) -> Site | None:
    return next((site for site in study.sites if site.code.lower() == code.lower()), None)
