"""Creating, finding and locking studies and their sites."""

from sqlalchemy import func, select

from app import clock
from app.accounts.memberships import join_new_study
from app.actor import Actor, no_such_study
from app.audit import trail
from app.database import Session, lock
from app.errors import Conflict, InvalidInput, NotFound
from app.paging import Page, Paging, paginate
from app.planning.wording import listed
from app.studies.schemas import NewSite, NewStudy, SettingsView
from app.studies.tables import Site, Study, StudyVersion

MAX_SITES = 200


def create_study(session: Session, new: NewStudy) -> Study:
    study = stage_study(session, new)
    session.commit()
    return study


def stage_study(session: Session, new: NewStudy) -> Study:
    """Add a study. Like every `stage_` function, this leaves the commit to its caller."""
    session.actor.require_write()
    lock(session, "study codes")
    if session.scalar(select(Study.id).where(func.lower(Study.code) == new.code.lower())):
        raise Conflict(f"The code “{new.code}” is taken by another study. Choose a different one.")
    study = Study(**dict(new), created_at=clock.now())
    session.add(study)
    session.flush()
    keep_version(session, study, None)
    trail.record(session, "study.created", study, new=new.model_dump())
    join_new_study(session, new.code)
    return study


def keep_version(session: Session, study: Study, reason: str | None) -> None:
    settings = {name: getattr(study, name) for name in SettingsView.model_fields}
    made = {"made_by": session.actor.name, "made_at": clock.now(), "reason": reason}
    session.add(StudyVersion(study_id=study.id, **settings, **made))


def list_versions(session: Session, study: Study, paging: Paging) -> Page[StudyVersion]:
    """Return the versions of the settings, newest first."""
    query = select(StudyVersion).where(StudyVersion.study_id == study.id)
    return paginate(session, query.order_by(StudyVersion.version.desc()), paging)


def get_study(session: Session, code: str) -> Study:
    session.actor.require_study(code)
    query = select(Study).where(Study.code == code).execution_options(populate_existing=True)
    study = session.scalar(query)
    if study is None:
        raise no_such_study(code)
    return study


def lock_to_change(session: Session, study: Study) -> None:
    session.actor.require_write()
    lock_study(session, study)


def lock_to_amend(session: Session, study: Study) -> None:
    """Lock a study for a change to all of it. Refuse a person who is limited to some sites."""
    session.actor.require_amend(study.code)
    lock_study(session, study)


def lock_study(session: Session, study: Study) -> None:
    """Lock a study's records until the commit, and reload them so that no change is missed."""
    lock(session, f"study {study.code}")
    session.flush()
    session.expire_all()


def list_studies(session: Session, paging: Paging) -> Page[Study]:
    query = select(Study).order_by(func.lower(Study.code))
    if session.actor.studies is not None:
        query = query.where(Study.code.in_(session.actor.studies))
    return paginate(session, query, paging)


def create_site(session: Session, study: Study, new: NewSite) -> Site:
    lock_to_amend(session, study)
    site = stage_site(session, study, new)
    session.commit()
    return site


def stage_site(session: Session, study: Study, new: NewSite) -> Site:
    if _site(study, new.code):
        raise Conflict(f"The study has a site “{new.code}” already. Choose a different code.")
    if len(study.sites) >= MAX_SITES:
        raise Conflict(f"A study has at most {MAX_SITES} sites.")
    site = Site(**dict(new))
    study.sites.append(site)
    session.flush()
    trail.record(session, "site.created", site, new=dict(new))
    return site


def list_sites(session: Session, study: Study, paging: Paging) -> Page[Site]:
    return paginate(session, select(Site).filter_by(study_id=study.id).order_by(Site.code), paging)


def get_site(study: Study, code: str) -> Site:
    if site := _site(study, code):
        return site
    raise NotFound(f"Study {study.code} has no such site that you work at. Check its code.")


def chosen_site(actor: Actor, study: Study, code: str | None) -> Site | None:
    """Return the site that is named, or the study's only site, or None if it has no sites."""
    if code and (site := _site(study, code)):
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


def _site(study: Study, code: str) -> Site | None:
    return next((site for site in study.sites if site.code.lower() == code.lower()), None)
