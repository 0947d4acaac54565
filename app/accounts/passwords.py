"""Argon2 hashes, and a throttle on guessing that every web process shares."""

import datetime as dt
import math
from functools import cache
from threading import BoundedSemaphore

from pwdlib import PasswordHash
from sqlalchemy import delete, select

from app import clock
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import PasswordAttempt
from app.database import Session, lock
from app.errors import InvalidInput, Refusal

MIN_LENGTH, MAX_LENGTH = 12, 256
THROTTLE_WINDOW = dt.timedelta(minutes=15)
TRIES_PER_USERNAME, TRIES_PER_ADDRESS = 5, 30

_hasher = PasswordHash.recommended()
# Each hash takes 64 MB, so a flood of sign-ins must queue.
_hashing = BoundedSemaphore(2)


class Throttled(Refusal):
    def __init__(self, seconds: int) -> None:
        minutes = math.ceil(seconds / 60)
        super().__init__(f"There were too many wrong passwords. Try again in {minutes} min.")
        self.seconds = seconds


def hash_password(password: str) -> str:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise InvalidInput.at(
            "password",
            f"Use {MIN_LENGTH} to {MAX_LENGTH} characters. A few unrelated words work well.",
        )
    if len(set(password)) < 5:
        raise InvalidInput.at("password", "This is too easy to guess. Use a variety of characters.")
    with _hashing:
        return _hasher.hash(password)


def check_password(
    session: Session, username: str, password: str, password_hash: str | None, address: str
) -> bool:
    """Verify a password. An absent account takes the same time, under the same throttle."""
    _count_attempt(session, digest(username), address)
    with _hashing:
        correct = _hasher.verify(password, password_hash or _hash_of_no_password())
    if correct:
        forget_attempts(session, username)
    return correct


def forget_attempts(session: Session, username: str) -> None:
    session.execute(
        delete(PasswordAttempt).where(PasswordAttempt.username_digest == digest(username))
    )


def _count_attempt(session: Session, username_digest: str, address: str) -> None:
    """Count an attempt before it is checked, so that parallel guesses cannot pass the limit."""
    now = clock.now()
    lock(session, "password attempts")
    session.execute(delete(PasswordAttempt).where(PasswordAttempt.at <= now - THROTTLE_WINDOW))
    for same, allowed in (
        (PasswordAttempt.username_digest == username_digest, TRIES_PER_USERNAME),
        (PasswordAttempt.address == address, TRIES_PER_ADDRESS),
    ):
        times = session.scalars(select(PasswordAttempt.at).where(same)).all()
        if len(times) >= allowed:
            session.rollback()
            raise Throttled(math.ceil((min(times) + THROTTLE_WINDOW - now).total_seconds()))
    session.add(PasswordAttempt(username_digest=username_digest, address=address, at=now))
    session.commit()


@cache
def _hash_of_no_password() -> str:
    return _hasher.hash(new_secret())
