"""Signing in someone whom the organisation vouches for. Accounts and roles stay ours."""

import hmac
import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote, unquote

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.accounts import sign_ins
from app.accounts.secrets import new_secret
from app.accounts.tables import User
from app.audit import trail
from app.database import lock
from app.errors import Forbidden

ATTEMPT_SECONDS = 600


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


def plain_name(name: str) -> str:
    """Lower only A to Z, since Unicode's rules would let a Kelvin sign pass for a k."""
    return name.strip().encode(errors="replace").lower().decode()


def sign_in(session: Session, identity: Identity, address: str, cookie: str) -> str:
    """Return the secret for the browser's session cookie, which now holds `cookie`.

    A name finds its account once. From then on only the subject does, because a name can pass to
    someone else.
    """
    present = sign_ins.actor_for_cookie(session, cookie)
    lock(session, "accounts")
    name = plain_name(identity.name)
    user = session.scalar(select(User).where(User.sso_subject == identity.subject))
    if user is None and name:
        user = session.scalar(select(User).where(User.sso_name == name, User.sso_subject.is_(None)))
    if user is None or user.disabled:
        sign_ins.record_failure(session, user, address, sso_name=name)
        raise Forbidden(
            f"Your organisation knows you as {name}, but the planner has no active account "
            "for you. Ask an administrator of the planner."
        )
    if user.sso_subject is None:
        user.sso_subject = identity.subject
        actor, linked = sign_ins.actor_for_user(session, user), {"subject": identity.subject}
        trail.record(session, actor, "user.sso_linked", target=user.key, new=linked)
    elif present and present.key == user.key:
        return cookie  # Another tab has signed in, and a new cookie would outdate its forms.
    return sign_ins.start(session, user, address)
