"""Asking for plans, and reading them.

A study's plans are seen by its members. A plan outside any study may hold a patient's history
all the same, so it is seen only by whoever asked for it and by administrators.
"""

import hashlib
from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.database import lock
from app.errors import InvalidInput, NotFound
from app.paging import Page, Paging, paginate
from app.planning.request import PlanRequest
from app.plans import queue
from app.plans.tables import Plan, StoredIdempotencyKey, new_id
from app.studies.service import lock_study


def submit_plan(
    session: Session, actor: Actor, request: PlanRequest, idempotency_key: str | None = None
) -> Plan:
    actor.require_write()

    def store() -> Plan:
        dated = request.dated(clock.today())
        queue.require_room(session, actor)
        plan = add_plan(session, actor, dated)
        audit(session, actor, "plan.requested", plan, new={"as_of": plan.as_of})
        return plan

    plan = store_once(session, actor, idempotency_key, request.model_dump_json(), store)
    session.commit()
    return plan


def store_once(
    session: Session, actor: Actor, key: str | None, asked: str, store: Callable[[], Plan]
) -> Plan:
    """Store a plan, or return the one that the same idempotency key got the first time.

    `asked` is the request as sent, before today's date is filled in, so that a retry can be late.
    """
    if key is None:
        return store()
    lock(session, f"idempotency keys of {actor.key}")
    digest = hashlib.sha256(asked.encode()).hexdigest()
    earlier = session.get(StoredIdempotencyKey, (actor.key, key))
    if earlier is None:
        plan = store()
        session.add(
            StoredIdempotencyKey(requester=actor.key, key=key, request_sha256=digest, plan=plan)
        )
        return plan
    if earlier.request_sha256 != digest:
        raise InvalidInput.at(
            "Idempotency-Key", "You used this key for a different request. Give each its own key."
        )
    return earlier.plan


def add_plan(session: Session, actor: Actor, request: PlanRequest) -> Plan:
    plan = Plan(
        id=new_id(),
        priority=queue.priority_for(session, actor).value,
        requester=actor.key,
        requested_by=actor.name,
        created_at=clock.now(),
    )
    plan.fix_request(request)
    session.add(plan)
    return plan


def audit(session: Session, actor: Actor, action: str, plan: Plan, **what: Any) -> None:
    whose = {"study": plan.study.code if plan.study else None, "subject_id": plan.subject_id}
    trail.record(session, actor, action, target=f"plan:{plan.id}", **(whose | what))


def get_plan(session: Session, actor: Actor, plan_id: str) -> Plan:
    plan = session.get(Plan, plan_id, populate_existing=True)
    if plan is None or not _may_see(actor, plan):
        raise NotFound("There is no such plan that you may see. Check its id.")
    return plan


def lock_plan(session: Session, plan: Plan) -> None:
    if plan.study:
        lock_study(session, plan.study)
    else:
        lock(session, f"plan {plan.id}")
        session.refresh(plan)


def list_plans(session: Session, actor: Actor, paging: Paging) -> Page[Plan]:
    """Return the plans outside any study, newest first."""
    own: ColumnElement[bool] = true() if actor.sees_all else Plan.requester == actor.key
    query = select(Plan).where(Plan.study_id.is_(None), own)
    return paginate(session, query.order_by(Plan.created_at.desc(), Plan.id), paging)


def _may_see(actor: Actor, plan: Plan) -> bool:
    if plan.study:
        return actor.reaches(plan.study.code)
    return plan.requester == actor.key or actor.sees_all
