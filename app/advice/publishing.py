"""A finished plan becomes its patient's advice."""

import datetime as dt

from sqlalchemy.orm import Session

from app.advice.facts import last_valid_date
from app.patients.changes import announce
from app.patients.tables import Patient
from app.planning.request import WEEKDAYS
from app.planning.result import NextDecision, PlanResult
from app.plans.tables import Plan

_DAY = dt.timedelta(days=1)


def publish(session: Session, patient: Patient, plan: Plan, result: PlanResult) -> None:
    decision = result.next_decision
    plan.due_on = decision.date if decision.action == "inject" else None
    previous = session.get(Plan, patient.advised_plan_id) if patient.advised_plan_id else None
    is_same_slot = previous and previous.decision and _same_slot(previous.decision, decision)
    was_due_on = previous.due_on if previous and is_same_slot else None
    if was_due_on and plan.due_on and _is_pressing(result, patient):
        plan.due_on = min(plan.due_on, was_due_on)
    step, count = result.step, decision.next_count
    patient.advised_plan_id = plan.id
    patient.count_due_on = step.date if step.action == "count" else count.date if count else None
    patient.warning_count = len(result.warnings)
    patient.awaits_review = step.action == "review"
    patient.refresh_on = _refresh_date(patient, plan, result)
    patient.due_on = None if step.withholds or patient.queries else plan.due_on
    note_skip(patient, decision, is_overridden=bool(patient.overrides))
    announce(patient)


def note_skip(patient: Patient, decision: NextDecision, *, is_overridden: bool) -> None:
    """Remember whether the latest word on a slot is to pass it over, so that it is not missed."""
    if decision.date is None or decision.slot == 1:
        return
    others = [date for date in patient.skipped if decision.date - date >= 7 * _DAY]
    is_passed_over = decision.action == "skip" or is_overridden
    patient.skipped = [*others, decision.date] if is_passed_over else others


def _refresh_date(patient: Patient, plan: Plan, result: PlanResult) -> dt.date | None:
    """The day after the decision's date, or sooner if the last count grows stale before then."""
    last_day = last_valid_date(result.next_decision) or result.horizon_date
    if patient.on_hold or last_day < result.as_of:
        return None
    if plan.count_stale_on and result.as_of < plan.count_stale_on <= last_day:
        return plan.count_stale_on
    return last_day + _DAY


def _same_slot(old: NextDecision, new: NextDecision) -> bool:
    return (old.action, old.cycle, old.slot) == (new.action, new.cycle, new.slot)


def _is_pressing(result: PlanResult, patient: Patient) -> bool:
    """Advised for the first day on which it can be given. Any later date is not due yet."""
    protocol, date = patient.protocol, result.next_decision.date or result.as_of
    sooner = (result.as_of + days * _DAY for days in range((date - result.as_of).days))
    return not any(
        WEEKDAYS[day.weekday()] in (protocol.clinic_weekdays or WEEKDAYS)
        and day not in protocol.closed_dates
        and not any(away.first <= day <= away.last for away in patient.absences)
        for day in sooner
    )
