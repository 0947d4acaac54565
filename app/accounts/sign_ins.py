"""A person's session, from sign-in to sign-out or expiry."""

import datetime as dt

from sqlalchemy import delete, select, update
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from app import clock
from app.accounts.memberships import studies_of
from app.accounts.passwords import check_password
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import SignIn, User
from app.actor import Actor, Role
from app.audit import trail
from app.errors import InvalidInput

IDLE_LIMIT = dt.timedelta(minutes=30)
ABSOLUTE_LIMIT = dt.timedelta(hours=12)
_SEEN_RESOLUTION = dt.timedelta(minutes=1)

_VISITOR = Actor("visitor", "not signed in", Role.MONITOR, frozenset())


def sign_in(session: Session, username: str, password: str, address: str) -> str:
    """Check a password, and return the secret for the browser's session cookie."""
    username = username.strip().lower()
    user = session.scalar(select(User).where(User.username == username))
    password_hash = user.password_hash if user and not user.disabled else None
    if not check_password(session, username, password, password_hash, address) or user is None:
        record_failure(session, user, address)
        raise InvalidInput.at("password", "The username or the password is wrong.")
    return start(session, user, address)


def record_failure(session: Session, user: User | None, address: str, **more: str) -> None:
    tried = {"username": user and user.username, "address": address, **more}
    target = user.key if user else None
    trail.record(session, _VISITOR, "user.sign_in_failed", target=target, new=tried)
    session.commit()


def start(session: Session, user: User, address: str) -> str:
    """Sign in someone who has proved who they are."""
    secret, now = new_secret(), clock.now()
    session.execute(delete(SignIn).where(SignIn.started_at <= now - ABSOLUTE_LIMIT))
    session.add(SignIn(digest=digest(secret), user_id=user.id, started_at=now, last_seen_at=now))
    actor = actor_for_user(session, user)
    trail.record(session, actor, "user.signed_in", target=user.key, new={"address": address})
    session.commit()
    return secret


def sign_out(session: Session, actor: Actor, secret: str) -> None:
    session.execute(delete(SignIn).where(SignIn.digest == digest(secret)))
    trail.record(session, actor, "user.signed_out", target=actor.key)
    session.commit()


def end_all(session: Session, user: User) -> None:
    session.execute(delete(SignIn).where(SignIn.user_id == user.id))


def actor_for_user(session: Session, user: User) -> Actor:
    studies = None if user.role is Role.ADMIN else studies_of(session, user.key)
    return Actor.within(user.key, user.username, user.role, studies)


def actor_for_cookie(session: Session, secret: str) -> Actor | None:
    found, now = session.get(SignIn, digest(secret)), clock.now()
    if found is None or found.user.disabled:
        return None
    idle = now - found.last_seen_at
    if idle >= IDLE_LIMIT or now - found.started_at >= ABSOLUTE_LIMIT:
        return None
    actor = actor_for_user(session, found.user)
    if idle >= _SEEN_RESOLUTION:
        try:
            session.execute(update(SignIn).filter_by(digest=found.digest).values(last_seen_at=now))
            session.commit()
        except OperationalError:
            session.rollback()  # A full disk should not stop people from reading.
    return actor
