"""Asking for plans, their places in the queue, and reading them.

A study's plans are seen by its members. A plan outside any study may hold a patient's history
all the same, so it is seen only by whoever asked for it and by administrators.
"""

import hashlib
from collections.abc import Callable
from enum import IntEnum

from sqlalchemy import ColumnElement, func, select, true

from app import clock
from app.actor import Actor
from app.audit import trail
from app.database import Session, lock, new_id
from app.errors import InvalidInput, NotFound, QueueFull
from app.paging import Page, Paging, paginate
from app.planning.request import PlanRequest
from app.plans.tables import Plan, StoredIdempotencyKey
from app.studies.service import lock_study

MAX_WAITING = 2_000
FAIR_SHARE = 3
"""The plans that one asker may have at the front, so that a script delays nobody else."""


class Priority(IntEnum):
    PROMPT = 1
    BACKLOG = 2
    """Asked for by someone whose fair share is taken."""
    COHORT = 3
    """A re-plan after an import, or after a change to a study's settings."""
    REFRESH = 4


def priority_for(session: Session) -> Priority:
    _, own = _asked_and_waiting(session)
    return Priority.PROMPT if own < FAIR_SHARE else Priority.BACKLOG


def require_room(session: Session) -> None:
    """Refuse a plan when the queue is full, unless the actor has nothing waiting."""
    waiting, own = _asked_and_waiting(session)
    if own and waiting >= MAX_WAITING:
        raise QueueFull(
            f"The queue is full: {waiting:,} plans are waiting, and the limit is {MAX_WAITING:,}. "
            "This one was not stored. Ask again shortly."
        )


def _asked_and_waiting(session: Session) -> tuple[int, int]:
    query = select(func.count(), func.count().filter(Plan.requester == session.actor.key)).where(
        Plan.finished_at.is_(None), Plan.priority <= Priority.BACKLOG.value
    )
    waiting, own = session.connection().execute(query).one()  # Of every site.
    return waiting, own


def submit_plan(session: Session, request: PlanRequest, idempotency_key: str | None = None) -> Plan:
    session.actor.require_write()

    def store() -> Plan:
        dated = request.dated(clock.today())
        require_room(session)
        plan = add_plan(session, dated)
        trail.record(session, "plan.requested", plan, new={"as_of": plan.as_of})
        return plan

    plan = store_once(session, idempotency_key, request.model_dump_json(), store)
    session.commit()
    return plan


def store_once(session: Session, key: str | None, asked: str, store: Callable[[], Plan]) -> Plan:
    """Store a plan, or return the one that the same idempotency key got the first time.

    `asked` is the request as sent, before today's date is filled in, so that a retry can be late.
    """
    if key is None:
        return store()
    lock(session, f"idempotency keys of {session.actor.key}")
    digest = hashlib.sha256(asked.encode()).hexdigest()
    earlier = session.get(StoredIdempotencyKey, (session.actor.key, key))
    if earlier is None:
        plan = store()
        session.add(
            StoredIdempotencyKey(
                requester=session.actor.key, key=key, request_sha256=digest, plan=plan
            )
        )
        return plan
    if earlier.request_sha256 != digest:
        raise InvalidInput.at(
            "Idempotency-Key", "You used this key for a different request. Give each its own key."
        )
    return earlier.plan


def add_plan(session: Session, request: PlanRequest) -> Plan:
    plan = Plan(
        id=new_id(),
        priority=priority_for(session).value,
        requester=session.actor.key,
        requested_by=session.actor.name,
        created_at=clock.now(),
    )
    plan.fix_request(request)
    session.add(plan)
    return plan


def get_plan(session: Session, plan_id: str) -> Plan:
    plan = session.get(Plan, plan_id, populate_existing=True)
    if plan is None or not _may_see(session.actor, plan):
        raise NotFound("There is no such plan that you may see. Check its id.")
    return plan


def lock_plan(session: Session, plan: Plan) -> None:
    if plan.study:
        lock_study(session, plan.study)
    else:
        lock(session, f"plan {plan.id}")
        session.refresh(plan)


def list_plans(session: Session, paging: Paging) -> Page[Plan]:
    """Return the plans outside any study, newest first."""
    own: ColumnElement[bool] = (
        true() if session.actor.sees_all else Plan.requester == session.actor.key
    )
    query = select(Plan).where(Plan.study_id.is_(None), own)
    return paginate(session, query.order_by(Plan.created_at.desc(), Plan.id), paging)


def _may_see(actor: Actor, plan: Plan) -> bool:
    if plan.study:
        return actor.reaches(plan.study.code)
    return plan.requester == actor.key or actor.sees_all
