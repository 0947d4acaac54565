"""Which studies, or sites of studies, a user or a token belongs to."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import delete, select

from app.accounts.tables import Membership
from app.audit import trail
from app.database import Session
from app.errors import InvalidInput


def studies_of(session: Session, holder: str) -> frozenset[str]:
    return frozenset(session.scalars(select(Membership.study).where(Membership.holder == holder)))


def studies_by_holder(session: Session) -> dict[str, list[str]]:
    studies = defaultdict(list)
    for membership in session.scalars(select(Membership).order_by(Membership.study)):
        studies[membership.holder].append(membership.study)
    return studies


def set_studies(session: Session, holder: str, studies: Iterable[str]) -> None:
    scopes = checked_scopes(studies)
    session.execute(delete(Membership).where(Membership.holder == holder))
    session.add_all(Membership(holder=holder, study=scope) for scope in scopes)


def checked_scopes(given: Iterable[str]) -> set[str]:
    """Check that each scope is `STUDY` or `STUDY/SITE`, and that no study is given both ways."""
    scopes = set(given)
    for study, *site in (scope.split("/") for scope in sorted(scopes) if "/" in scope):
        if len(site) > 1 or not (study and site[0]):
            raise InvalidInput.at("studies", "Name a site as STUDY/SITE, such as PILOT/PARIS.")
        if study in scopes:
            message = f"Choose the whole of {study} or some of its sites, but not both."
            raise InvalidInput.at("studies", message)
    return scopes


def join_new_study(session: Session, study: str) -> None:
    if not session.actor.reaches(study):
        session.add(Membership(holder=session.actor.key, study=study))
        trail.record(session, "study.joined", study=study, target=session.actor.key)
