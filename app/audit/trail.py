"""Writing the trail, and checking its chain.

Entries wait in the session and are appended as it commits. They share the change's transaction,
go in with few statements however many they are, and hold the chain's lock only at the very end.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict, Unpack

from pydantic_core import to_json
from sqlalchemy import event, insert, select
from sqlalchemy.orm import SessionTransaction

from app import clock
from app.audit.tables import AuditEntry
from app.database import Session, lock

IDLE_SECONDS = 10.0
"""How long a silent holder keeps the chain's lock. Others wait longer, so none of them fails."""

_CHAIN_START = "0" * 64
_HASHED = ("actor", "actor_name", "action", "study", "subject_id", "target", "old", "new", "reason")
_BATCH = 5_000


class AuditKeys(TypedDict, total=False):
    study: str | None
    subject_id: str | None
    target: str | None


class Audited(Protocol):
    """A stored row that knows under which keys the trail lists its changes."""

    @property
    def audit_keys(self) -> AuditKeys: ...


def record(
    session: Session,
    action: str,
    about: Audited | None = None,
    *,
    old: Mapping[str, Any] | None = None,
    new: Mapping[str, Any] | None = None,
    reason: str | None = None,
    **keys: Unpack[AuditKeys],
) -> None:
    """Note an action such as `measurement.corrected`, to be stored if the session commits."""
    if not session.in_transaction():
        session.begin()
    keys = (about.audit_keys if about else AuditKeys()) | keys
    place = keys.get("study"), keys.get("subject_id"), keys.get("target")
    who = session.actor.key, session.actor.name
    _pending(session).append((*who, action, *place, _as_json(old), _as_json(new), reason))


@dataclass(frozen=True)
class ChainCheck:
    entries: int
    """The number of intact entries, counted from the first."""
    last_hash: str
    broken_at: int | None = None


def verify(session: Session) -> ChainCheck:
    columns = [getattr(AuditEntry, name) for name in ("id", "at", "hash", *_HASHED)]
    rows = session.execute(
        select(*columns).order_by(AuditEntry.id).execution_options(yield_per=_BATCH)
    )
    intact, previous = 0, _CHAIN_START
    with rows:
        for number, at, stored, *values in rows:
            if stored != _link(previous, number, at, tuple(values)):
                return ChainCheck(intact, previous, broken_at=intact + 1)
            intact, previous = number, stored
    return ChainCheck(intact, previous)


def holds(session: Session, entry_hash: str) -> bool:
    """Return whether the trail has this hash. Only that reveals a chain cut short or rewritten."""
    return session.scalar(select(AuditEntry.id).where(AuditEntry.hash == entry_hash)) is not None


def _as_json(values: Mapping[str, Any] | None) -> str | None:
    return None if values is None else to_json(values).decode()


def _link(previous: str, number: int, at: dt.datetime, values: tuple[str | None, ...]) -> str:
    content = json.dumps([previous, number, at.isoformat(timespec="microseconds"), *values])
    return hashlib.sha256(content.encode()).hexdigest()


def _pending(session: Session) -> list[tuple[str | None, ...]]:
    entries: list[tuple[str | None, ...]] = session.info.setdefault("audit", [])
    return entries


@event.listens_for(Session, "before_commit")
def _append_pending(session: Session) -> None:
    pending = _pending(session)
    if not pending or session.in_nested_transaction():
        return
    session.flush()
    lock(session, "audit trail", idle_seconds=IDLE_SECONDS)
    last = select(AuditEntry.id, AuditEntry.hash).order_by(AuditEntry.id.desc()).limit(1)
    # Through the connection: a site's own session would not see the other sites' entries.
    number, previous = session.connection().execute(last).first() or (0, _CHAIN_START)
    at = clock.now().astimezone(dt.UTC)
    for start in range(0, len(pending), _BATCH):
        rows = []
        for values in pending[start : start + _BATCH]:
            number += 1
            previous = _link(previous, number, at, values)
            rows.append(dict(zip(_HASHED, values, strict=True), id=number, at=at, hash=previous))
        session.connection().execute(insert(AuditEntry), rows)


@event.listens_for(Session, "after_transaction_create")
def _mark_savepoint(session: Session, transaction: SessionTransaction) -> None:
    if transaction.nested:
        session.info.setdefault("audit marks", {})[transaction] = len(_pending(session))


@event.listens_for(Session, "after_soft_rollback")
def _forget_since_savepoint(session: Session, transaction: SessionTransaction) -> None:
    if transaction.nested:
        del _pending(session)[session.info["audit marks"][transaction] :]


@event.listens_for(Session, "after_transaction_end")
def _forget_all(session: Session, transaction: SessionTransaction) -> None:
    if transaction.parent is None:
        session.info.pop("audit", None)
        session.info.pop("audit marks", None)
