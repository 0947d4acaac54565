"""A person's session, from a sign-in by password or by single sign-on, to sign-out or expiry."""

import datetime as dt
import hmac
import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote, unquote

from sqlalchemy import delete, select, update
from sqlalchemy.exc import OperationalError

from app import clock
from app.accounts.memberships import studies_of
from app.accounts.passwords import check_password
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import SignIn, User
from app.actor import Actor, Role
from app.audit import trail
from app.database import Session, lock
from app.errors import Forbidden, InvalidInput

IDLE_LIMIT = dt.timedelta(minutes=30)
ABSOLUTE_LIMIT = dt.timedelta(hours=12)
ATTEMPT_SECONDS = 600
_SEEN_RESOLUTION = dt.timedelta(minutes=1)


@dataclass(frozen=True)
class SignOnAttempt:
    """One visit to the provider, which the browser remembers in a cookie."""

    secret: str
    began_at: int
    wanted: str
    """The page to show afterwards."""

    @classmethod
    def begin(cls, wanted: str) -> Self:
        return cls(new_secret(), int(clock.now().timestamp()), wanted)

    @classmethod
    def from_cookie(cls, cookie: str) -> Self | None:
        parts = re.fullmatch(r"([\w-]+)\.([0-9]{1,12})\.(.*)", cookie)
        attempt = cls(parts[1], int(parts[2]), unquote(parts[3])) if parts else None
        return attempt if attempt and attempt.age_seconds <= ATTEMPT_SECONDS else None

    def as_cookie(self) -> str:
        return f"{self.secret}.{self.began_at}.{quote(self.wanted, safe='')}"

    @property
    def age_seconds(self) -> float:
        return clock.now().timestamp() - self.began_at

    def derive(self, purpose: str) -> str:
        return hmac.new(self.secret.encode(), purpose.encode(), "sha256").hexdigest()


@dataclass(frozen=True)
class Identity:
    subject: str
    """The issuer, and its lasting identifier for the person."""
    name: str
    """What an administrator knows them by: their email address, unless configured otherwise."""


def sign_in(session: Session, username: str, password: str, address: str) -> str:
    """Check a password, and return the secret for the browser's session cookie."""
    username = username.strip().lower()
    user = session.scalar(select(User).where(User.username == username))
    password_hash = user.password_hash if user and not user.disabled else None
    if not check_password(session, username, password, password_hash, address) or user is None:
        _record_failure(session, user, address)
        raise InvalidInput.at("password", "The username or the password is wrong.")
    return start(session, user, address)


def plain_name(name: str) -> str:
    """Lower the case of A to Z only, since Unicode's rules would let a Kelvin sign pass for a k."""
    return name.strip().encode(errors="replace").lower().decode()


def sign_in_by_identity(session: Session, identity: Identity, address: str, cookie: str) -> str:
    """Sign in someone whom their organisation vouches for, and return the new session cookie.

    A name finds its account once. From then on only the subject does, because a name can pass to
    someone else.
    """
    present = actor_for_cookie(session, cookie)
    lock(session, "accounts")
    name = plain_name(identity.name)
    user = session.scalar(select(User).where(User.sso_subject == identity.subject))
    if user is None and name:
        user = session.scalar(select(User).where(User.sso_name == name, User.sso_subject.is_(None)))
    if user is None or user.disabled:
        _record_failure(session, user, address, sso_name=name)
        raise Forbidden(
            f"Your organisation knows you as {name}, but the planner has no active account "
            "for you. Ask an administrator of the planner."
        )
    if user.sso_subject is None:
        user.sso_subject = identity.subject
        with session.acting_as(actor_for_user(session, user)):
            trail.record(session, "user.sso_linked", user, new={"subject": identity.subject})
    elif present and present.key == user.key:
        return cookie  # Another tab has signed in, and a new cookie would outdate its forms.
    return start(session, user, address)


def _record_failure(session: Session, user: User | None, address: str, **more: str) -> None:
    tried = {"username": user and user.username, "address": address, **more}
    trail.record(session, "user.sign_in_failed", user, new=tried)
    session.commit()


def start(session: Session, user: User, address: str) -> str:
    """Sign in someone who has proved who they are."""
    secret, now = new_secret(), clock.now()
    session.execute(delete(SignIn).where(SignIn.started_at <= now - ABSOLUTE_LIMIT))
    session.add(SignIn(digest=digest(secret), user_id=user.id, started_at=now, last_seen_at=now))
    with session.acting_as(actor_for_user(session, user)):
        trail.record(session, "user.signed_in", user, new={"address": address})
    session.commit()
    return secret


def sign_out(session: Session, secret: str) -> None:
    session.execute(delete(SignIn).where(SignIn.digest == digest(secret)))
    trail.record(session, "user.signed_out", target=session.actor.key)
    session.commit()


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
