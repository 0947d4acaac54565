"""Accounts for tests, made without the cost of an Argon2 hash each."""

import uuid
from functools import cache

from app import clock
from app.accounts import memberships, passwords, tokens
from app.accounts.tables import User
from app.actor import SYSTEM, Role

PASSWORD = "seven blue lymphocytes"


@cache
def _password_hash():
    return passwords.hash_password(PASSWORD)


def add_user(session, role, studies=(), username=None):
    user = User(
        username=username or f"{role}-{uuid.uuid4().hex[:6]}",
        role=Role(role),
        password_hash=_password_hash(),
        created_at=clock.now(),
    )
    session.add(user)
    session.flush()
    memberships.set_studies(session, user.key, studies)
    session.commit()
    return user


def add_token(session, role, studies=None):
    """With `studies` left out, it reaches all of them."""
    with session.acting_as(SYSTEM):
        return tokens.create_token(
            session, role, Role(role), tokens.MAX_DAYS, studies or (), studies is None
        )


def bearer(token):
    return {"Authorization": f"Bearer {token}"}
