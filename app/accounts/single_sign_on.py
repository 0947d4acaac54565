"""Signing in someone whom the organisation vouches for. Accounts and roles stay ours."""

from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.accounts import sign_ins
from app.accounts.tables import User
from app.audit import trail
from app.database import lock
from app.errors import Forbidden


@dataclass(frozen=True)
class Identity:
    subject: str
    """The issuer, and its lasting identifier for the person."""
    name: str
    """What an administrator knows them by: their email address, unless configured otherwise."""


def plain_name(name: str) -> str:
    """Only A to Z are lowered: Unicode's rules would make a Kelvin sign pass for a k."""
    return name.strip().encode(errors="replace").lower().decode()


def sign_in(session: Session, identity: Identity, address: str) -> str:
    """The secret for the browser's cookie.

    A name finds its account once. From then on only the subject does, because a name can pass to
    someone else.
    """
    lock(session, "accounts")
    name = plain_name(identity.name)
    user = session.scalar(select(User).where(User.sso_subject == identity.subject))
    if user is None and name:
        user = session.scalar(select(User).where(User.sso_name == name, User.sso_subject.is_(None)))
    if user is None or user.disabled:
        sign_ins.record_failure(session, user, address, sso_name=name)
        raise Forbidden(
            f"Your organisation knows you as {name}, and no account here is open to you. "
            "Ask an administrator of the planner."
        )
    if user.sso_subject is None:
        user.sso_subject = identity.subject
        actor, linked = sign_ins.actor_for_user(session, user), {"subject": identity.subject}
        trail.record(session, actor, "user.sso_linked", target=user.key, new=linked)
    return sign_ins.start(session, user, address)
