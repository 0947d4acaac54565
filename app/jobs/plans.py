"""Runs stored plans. Each step may be repeated or raced, and a plan still ends exactly once."""

from collections import Counter

from sqlalchemy import func, select

from app import clock
from app.advice.publishing import publish
from app.database import Session, lock
from app.errors import Refusal
from app.jobs.storage import store_value_function
from app.jobs.tables import EndedPlans
from app.patients.changes import announce
from app.patients.history import request_for
from app.patients.tables import Patient
from app.planning.planner import make_plan
from app.planning.request import PlanRequest
from app.plans.service import lock_plan
from app.plans.tables import Plan


def waiting_plans(session: Session, limit: int) -> list[tuple[str, int]]:
    """Return the id and priority of the unfinished plans at the front of the queue."""
    query = select(Plan.id, Plan.priority).where(Plan.finished_at.is_(None))
    rows = session.execute(query.order_by(Plan.priority, Plan.created_at).limit(limit))
    return [(plan_id, priority) for plan_id, priority in rows]


def plans_by_status(session: Session) -> Counter[str]:
    """Count the plans in each status, at a cost that does not grow with their history."""
    waiting = select(Plan.status, func.count()).where(Plan.finished_at.is_(None))
    both = waiting.group_by(Plan.status).union_all(select(EndedPlans.status, EndedPlans.count))
    return Counter(dict(session.execute(both).all()))


def run_plan(session: Session, plan_id: str) -> None:
    """Solve a plan, outside any transaction. A refusal fails it, and other errors are raised."""
    try:
        request = _start(session, plan_id)
        if request is None:
            return
        solved = make_plan(request)
    except Refusal as refusal:
        session.rollback()
        fail_plan(session, plan_id, str(refusal))
        return
    if plan := _lock_if_unfinished(session, plan_id):
        if solved.value_function:
            plan.value_function_sha256 = store_value_function(session, solved.value_function)
        result = plan.result = solved.result
        plan.status, plan.finished_at = "done", clock.now()
        plan.decision, plan.step, plan.warnings = result.next_decision, result.step, result.warnings
        if patient := _patient_awaiting(session, plan):
            publish(session, patient, plan, result)
        _count_ending(session, plan)
    session.commit()


def fail_plan(session: Session, plan_id: str, reason: str) -> None:
    if plan := _lock_if_unfinished(session, plan_id):
        plan.status, plan.error, plan.finished_at = "failed", reason, clock.now()
        if patient := _patient_awaiting(session, plan):
            patient.warning_count = 1
            announce(patient)
        _count_ending(session, plan)
    session.commit()


def _start(session: Session, plan_id: str) -> PlanRequest | None:
    request = None
    if plan := _lock_if_unfinished(session, plan_id):
        if plan.is_open:
            plan.fix_request(request_for(session, session.get_one(Patient, plan.patient_id)))
        plan.status, request = "running", plan.request
    session.commit()
    return request


def _count_ending(session: Session, plan: Plan) -> None:
    lock(session, "ended plans")
    if ended := session.get(EndedPlans, plan.status, populate_existing=True):
        ended.count += 1
    else:
        session.add(EndedPlans(status=plan.status, count=1))


def _lock_if_unfinished(session: Session, plan_id: str) -> Plan | None:
    plan = session.get(Plan, plan_id)
    if plan is None:  # Its job can outlive it, when an older backup is restored.
        return None
    lock_plan(session, plan)
    return None if plan.finished_at else plan


def _patient_awaiting(session: Session, plan: Plan) -> Patient | None:
    patient = session.get(Patient, plan.patient_id) if plan.patient_id else None
    return patient if patient and patient.plan_id == plan.id else None
