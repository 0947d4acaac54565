"""Creating and finding studies."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app import clock
from app.accounts.memberships import join_new_study
from app.actor import Actor, no_such_study
from app.audit import trail
from app.database import lock
from app.errors import Conflict
from app.paging import Page, Paging, paginate
from app.studies.schemas import NewStudy, SettingsView
from app.studies.tables import Study, StudyVersion


def create_study(session: Session, actor: Actor, new: NewStudy) -> Study:
    study = stage_study(session, actor, new)
    session.commit()
    return study


def stage_study(session: Session, actor: Actor, new: NewStudy) -> Study:
    """Add a study. Like every `stage_` function, this leaves the commit to its caller."""
    actor.require_write()
    lock(session, "study codes")
    if session.scalar(select(Study.id).where(func.lower(Study.code) == new.code.lower())):
        raise Conflict(f"The code “{new.code}” is taken by another study. Choose a different one.")
    study = Study(**dict(new), created_at=clock.now())
    session.add(study)
    session.flush()
    keep_version(session, actor, study, None)
    trail.record(session, actor, "study.created", study=new.code, new=new.model_dump())
    join_new_study(session, actor, new.code)
    return study


def keep_version(session: Session, actor: Actor, study: Study, reason: str | None) -> None:
    settings = {name: getattr(study, name) for name in SettingsView.model_fields}
    made = {"made_by": actor.name, "made_at": clock.now(), "reason": reason}
    session.add(StudyVersion(study_id=study.id, **settings, **made))


def list_versions(session: Session, study: Study, paging: Paging) -> Page[StudyVersion]:
    """Return the versions of the settings, newest first."""
    query = select(StudyVersion).where(StudyVersion.study_id == study.id)
    return paginate(session, query.order_by(StudyVersion.version.desc()), paging)


def get_study(session: Session, actor: Actor, code: str) -> Study:
    actor.require_study(code)
    query = select(Study).where(Study.code == code).execution_options(populate_existing=True)
    study = session.scalar(query)
    if study is None:
        raise no_such_study(code)
    return study


def study_to_change(session: Session, actor: Actor, code: str) -> Study:
    study = get_study(session, actor, code)
    actor.require_write()
    return study


def study_to_amend(session: Session, actor: Actor, code: str) -> Study:
    """Return a study for a change to all of it. Refuse a person who is limited to some sites."""
    study = study_to_change(session, actor, code)
    actor.require_whole_study(code)
    return study


def lock_study(session: Session, study: Study) -> Study:
    """Lock a study's records until the commit, and reload them so that no change is missed."""
    lock(session, f"study {study.code}")
    session.flush()
    session.expire_all()
    return study


def list_studies(session: Session, actor: Actor, paging: Paging) -> Page[Study]:
    query = select(Study).order_by(func.lower(Study.code))
    if actor.studies is not None:
        query = query.where(Study.code.in_(actor.studies))
    return paginate(session, query, paging)
