"""Keeps the database small: a superseded plan loses its value function, and its curves are packed.

Nothing may read that value function again. The request, the whole result and the sign-off stay.
"""

import hashlib

from sqlalchemy import delete, exists, select
from sqlalchemy.orm import undefer_group

from app.audit import trail
from app.database import Session, lock
from app.jobs.tables import KeptFromUpgrade
from app.patients import tables as _patients  # noqa: F401  # A plan cannot be saved without them.
from app.plans.tables import UNPACKED, Plan, StoredValueFunction

_BATCH = 50


def store_value_function(session: Session, content: bytes) -> str:
    """Store a value function unless an equal one is stored, and return its hash."""
    sha256 = hashlib.sha256(content).hexdigest()
    _lock_value_function(session, sha256)
    if not session.scalar(select(StoredValueFunction.sha256).filter_by(sha256=sha256)):
        session.add(StoredValueFunction(sha256=sha256, content=content))
        session.flush()
    return sha256


def compact_superseded(session: Session) -> int:
    """Compact the plans that were superseded since the upgrade, and return how many."""
    query = select(Plan).where(UNPACKED).order_by(Plan.superseded_at, Plan.id).limit(_BATCH)
    if kept_until := session.scalar(select(KeptFromUpgrade.superseded_until)):
        query = query.where(Plan.superseded_at > kept_until)
    query = query.options(undefer_group("result")).execution_options(populate_existing=True)
    compacted = 0
    while plans := session.scalars(query).all():
        released = {plan.value_function_sha256 or "" for plan in plans} - {""}
        for plan in plans:  # Before any lock is taken, since this is the slow part.
            plan.pack_curves()
            plan.value_function_sha256 = None
        session.flush()
        for sha256 in sorted(released):
            _lock_value_function(session, sha256)
            is_shared = exists().where(Plan.value_function_sha256 == sha256)
            session.execute(delete(StoredValueFunction).filter_by(sha256=sha256).where(~is_shared))
        session.commit()
        compacted += len(plans)
    session.commit()
    return compacted


def compact_all(session: Session) -> int:
    """Compact the plans that the upgrade kept whole, too."""
    session.execute(delete(KeptFromUpgrade))
    trail.record(session, "database.compacted")
    session.commit()
    return compact_superseded(session)


def _lock_value_function(session: Session, sha256: str) -> None:
    """Keep a value function from being deleted just as a new plan comes to share it."""
    lock(session, f"value function {sha256}")
