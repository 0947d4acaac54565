"""The worker's side of a plan. Each step may be repeated or raced, and a plan still ends once."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.advice.ageing import refresh_aged
from app.advice.publishing import publish
from app.errors import Refusal
from app.jobs.storage import store_value_function
from app.jobs.tally import count_ending
from app.patients.changes import announce
from app.patients.history import request_for
from app.patients.tables import Patient
from app.planning.planner import make_plan
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.plans.service import lock_plan
from app.plans.tables import Plan

__all__ = ["fail_plan", "refresh_aged", "run_plan", "waiting_plans"]


def waiting_plans(session: Session, limit: int) -> list[tuple[str, int]]:
    """The id and priority of the unfinished plans at the front of the queue."""
    query = select(Plan.id, Plan.priority).where(Plan.finished_at.is_(None))
    rows = session.execute(query.order_by(Plan.priority, Plan.created_at).limit(limit))
    return [(plan_id, priority) for plan_id, priority in rows]


def run_plan(session: Session, plan_id: str) -> None:
    """No transaction is open while it solves. A fault that is not the request's is raised."""
    try:
        request = _start(session, plan_id)
        if request is None:
            return
        solved = make_plan(request)
    except Refusal as refusal:
        session.rollback()
        fail_plan(session, plan_id, str(refusal))
    else:
        _finish(session, plan_id, solved.result, solved.value_function)


def fail_plan(session: Session, plan_id: str, reason: str) -> None:
    if plan := _unfinished(session, plan_id):
        plan.status, plan.error, plan.finished_at = "failed", reason, clock.now()
        if patient := _waiting_for(session, plan):
            patient.warning_count = 1
            announce(patient)
        count_ending(session, plan)
    session.commit()


def _start(session: Session, plan_id: str) -> PlanRequest | None:
    request = None
    if plan := _unfinished(session, plan_id):
        if plan.is_open:
            plan.fix_request(request_for(session, session.get_one(Patient, plan.patient_id)))
        plan.status, request = "running", plan.request
    session.commit()
    return request


def _finish(
    session: Session, plan_id: str, result: PlanResult, value_function: bytes | None
) -> None:
    if plan := _unfinished(session, plan_id):
        if value_function:
            plan.value_function_sha256 = store_value_function(session, value_function)
        plan.status, plan.finished_at, plan.result = "done", clock.now(), result
        plan.decision, plan.step = result.next_decision, result.step
        plan.warnings = result.warnings
        if patient := _waiting_for(session, plan):
            publish(session, patient, plan, result)
        count_ending(session, plan)
    session.commit()


def _unfinished(session: Session, plan_id: str) -> Plan | None:
    plan = session.get(Plan, plan_id)
    if plan is None:  # Its job can outlive it, when an older backup is restored.
        return None
    lock_plan(session, plan)
    return None if plan.finished_at else plan


def _waiting_for(session: Session, plan: Plan) -> Patient | None:
    patient = session.get(Patient, plan.patient_id) if plan.patient_id else None
    return patient if patient and patient.plan_id == plan.id else None
