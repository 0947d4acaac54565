"""A finished plan becomes its patient's advice, and takes over what still holds from the last."""

import datetime as dt

from sqlalchemy.orm import Session

from app.patients.changes import announce
from app.patients.tables import Patient
from app.planning.request import WEEKDAYS, Protocol
from app.planning.result import NextDecision, PlanResult
from app.plans.tables import Plan
from solver.advice import LONGEST_INTERVAL

_DAY = dt.timedelta(days=1)


def publish(session: Session, patient: Patient, plan: Plan, result: PlanResult) -> None:
    decision = result.next_decision
    plan.due_on = decision.date if decision.action == "inject" else None
    previous = session.get(Plan, patient.advised_plan_id) if patient.advised_plan_id else None
    if previous and previous.decision and _same_slot(previous.decision, decision):
        # Only a clinician ends an override: no new count or date may bring the advice back.
        if previous.is_overridden:
            plan.sign_off = previous.sign_off
        if previous.due_on and plan.due_on and _is_pressing(result, patient.study.protocol):
            plan.due_on = min(plan.due_on, previous.due_on)
    patient.advised_plan_id = plan.id
    patient.count_due_on = decision.next_count.date if decision.next_count else None
    patient.warning_count = len(result.warnings)
    patient.refresh_on = _refresh_date(patient, plan, result)
    patient.due_on = plan.due_on
    announce(patient)


def _refresh_date(patient: Patient, plan: Plan, result: PlanResult) -> dt.date | None:
    """The day after the decision's date, or sooner if the last count grows stale before then."""
    last_day = plan.valid_until or result.horizon_date
    if patient.on_hold or last_day < result.as_of:
        return None
    if patient.last_cd4_on:
        fresh_until = patient.last_cd4_on + LONGEST_INTERVAL * _DAY
        if result.as_of <= fresh_until < last_day:
            return fresh_until + _DAY
    return last_day + _DAY


def _same_slot(old: NextDecision, new: NextDecision) -> bool:
    return (old.action, old.cycle, old.slot) == (new.action, new.cycle, new.slot)


def _is_pressing(result: PlanResult, protocol: Protocol) -> bool:
    """Advised for the first clinic day there is. Any later date means that it is not due yet."""
    week = (result.as_of + days * _DAY for days in range(7))
    open_days = protocol.clinic_weekdays or WEEKDAYS
    first = next(date for date in week if WEEKDAYS[date.weekday()] in open_days)
    return (result.next_decision.date or dt.date.max) <= first
