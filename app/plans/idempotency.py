"""A request sent again under the same key gets the plan that it got the first time."""

import hashlib
from collections.abc import Callable

from sqlalchemy.orm import Session

from app.actor import Actor
from app.database import lock
from app.errors import InvalidInput
from app.plans.tables import IdempotencyKey, Plan


def once(
    session: Session, actor: Actor, key: str | None, asked: str, store: Callable[[], Plan]
) -> Plan:
    """`asked` is the request as sent: before today's date is filled in, so a retry can be late."""
    if key is None:
        return store()
    lock(session, f"idempotency keys of {actor.key}")
    digest = hashlib.sha256(asked.encode()).hexdigest()
    earlier = session.get(IdempotencyKey, (actor.key, key))
    if earlier is None:
        plan = store()
        session.add(IdempotencyKey(requester=actor.key, key=key, request_sha256=digest, plan=plan))
        return plan
    if earlier.request_sha256 != digest:
        raise InvalidInput.at(
            "Idempotency-Key", "You used this key for a different request. Give each its own key."
        )
    return earlier.plan
