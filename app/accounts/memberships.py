"""Which studies a user or a token belongs to."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.accounts.tables import Membership
from app.actor import Actor
from app.audit import trail


def studies_of(session: Session, holder: str) -> frozenset[str]:
    return frozenset(session.scalars(select(Membership.study).where(Membership.holder == holder)))


def studies_by_holder(session: Session) -> dict[str, list[str]]:
    studies = defaultdict(list)
    for membership in session.scalars(select(Membership).order_by(Membership.study)):
        studies[membership.holder].append(membership.study)
    return studies


def set_studies(session: Session, holder: str, studies: Iterable[str]) -> None:
    session.execute(delete(Membership).where(Membership.holder == holder))
    session.add_all(Membership(holder=holder, study=study) for study in set(studies))


def join_new_study(session: Session, actor: Actor, study: str) -> None:
    """Whoever creates a study becomes its member."""
    if not actor.reaches(study):
        session.add(Membership(holder=actor.key, study=study))
        trail.record(session, actor, "study.joined", study=study, target=actor.key)
