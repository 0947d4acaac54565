"""One-time links, by which people choose their own passwords. There is no default password."""

import datetime as dt

from sqlalchemy import delete, select

from app import clock
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import PasswordLink, User
from app.actor import Role
from app.database import Session
from app.errors import NotFound

LIFETIME = dt.timedelta(days=3)


def issue(session: Session, user: User | None) -> str:
    """Make a link, and return its path."""
    secret, now = new_secret(), clock.now()
    session.execute(delete(PasswordLink).where(PasswordLink.expires_at <= now))
    session.add(PasswordLink(digest=digest(secret), user=user, expires_at=now + LIFETIME))
    return f"/sign-in/{secret}"


def first_administrator_link(session: Session) -> str | None:
    """Return a link if there is no administrator. Earlier ones still work, for other servers."""
    if has_administrator(session):
        return None
    path = issue(session, None)
    session.commit()
    return path


def has_administrator(session: Session) -> bool:
    return session.scalar(select(User.id).where(User.role == Role.ADMIN).limit(1)) is not None


def user_of(session: Session, secret: str) -> User | None:
    """Return the user whose password the link sets, or None for the first administrator's link."""
    link = session.scalar(select(PasswordLink).where(PasswordLink.digest == digest(secret)))
    if link and clock.now() < link.expires_at:
        is_spent = link.user.disabled if link.user else has_administrator(session)
        if not is_spent:
            return link.user
    raise NotFound(
        "This link has been used or has expired. Sign in, or ask an administrator for a new link."
    )
