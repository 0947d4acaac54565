"""API tokens: shown once, stored hashed, scoped by role and study, expiring and revocable."""

import datetime as dt
from collections.abc import Sequence

from sqlalchemy import select

from app import clock
from app.accounts.memberships import set_studies, studies_of
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import Token
from app.actor import Actor, Role
from app.audit import trail
from app.database import Session
from app.errors import FieldError, InvalidInput, NotFound

MAX_DAYS = 730
MAX_NAME_LENGTH = 80


def create_token(
    session: Session,
    name: str,
    role: Role,
    days: int,
    studies: Sequence[str] = (),
    all_studies: bool = False,
) -> str:
    """Create a token and return its secret, of which only a hash is stored."""
    session.actor.require_admin()
    name = name.strip()
    errors = []
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        errors.append(FieldError("name", f"Give a name of 1 to {MAX_NAME_LENGTH} characters."))
    if not 1 <= days <= MAX_DAYS:
        errors.append(FieldError("days", f"Give a whole number of days from 1 to {MAX_DAYS}."))
    if studies and all_studies:
        errors.append(FieldError("studies", "Name some studies or choose all, but not both."))
    if errors:
        raise InvalidInput(*errors)

    secret, now = f"il7_{new_secret()}", clock.now()
    token = Token(
        name=name,
        digest=digest(secret),
        role=role,
        all_studies=all_studies or (role is Role.ADMIN and not studies),
        created_at=now,
        expires_at=now + dt.timedelta(days=days),
    )
    session.add(token)
    session.flush()
    set_studies(session, token.key, studies)
    scope = "all" if token.all_studies else sorted(studies)
    granted = {"name": name, "role": role, "studies": scope, "expires_at": token.expires_at}
    trail.record(session, "token.created", token, new=granted)
    session.commit()
    return secret


def revoke_token(session: Session, token_id: int) -> Token:
    session.actor.require_admin()
    token = session.get(Token, token_id)
    if token is None:
        raise NotFound(f"There is no token number {token_id}.")
    if token.revoked_at is None:
        token.revoked_at = clock.now()
        trail.record(session, "token.revoked", token, old={"name": token.name})
        session.commit()
    return token


def list_tokens(session: Session) -> Sequence[Token]:
    session.actor.require_admin()
    return session.scalars(select(Token).order_by(Token.id.desc())).all()


def actor_for_token(session: Session, secret: str) -> Actor | None:
    token = session.scalar(select(Token).where(Token.digest == digest(secret)))
    if token is None or token.state != "active":
        return None
    studies = None if token.all_studies else studies_of(session, token.key)
    return Actor.within(token.key, f"{token.name} (token)", token.role, studies)
