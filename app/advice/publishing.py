"""Keeps each patient's advice current.

A finished plan becomes its patient's advice. The patient is planned again once that plan's date has
passed, or the planner is upgraded.
"""

import datetime as dt

from sqlalchemy import Select, select
from sqlalchemy.exc import OperationalError

from app.actor import SYSTEM
from app.advice.current import current_advice, step_of
from app.advice.facts import last_valid_date, next_count_date
from app.database import Session
from app.patients.amendments import local_today
from app.patients.changes import BATCH, announce, plan_again
from app.patients.tables import Patient
from app.planning.limits import why_closed
from app.planning.result import NextDecision, PlanResult
from app.plans.service import Priority
from app.plans.tables import Plan
from app.studies.service import lock_study
from app.studies.tables import Study

_DAY, _WEEK, _LONG_OVERDUE = (dt.timedelta(days) for days in (1, 7, 28))


def publish(session: Session, patient: Patient, plan: Plan, result: PlanResult) -> None:
    decision = result.next_decision
    plan.due_on = decision.date if decision.action == "inject" else None
    previous = session.get(Plan, patient.advised_plan_id) if patient.advised_plan_id else None
    is_same_slot = previous and previous.decision and _same_slot(previous.decision, decision)
    was_due_on = previous.due_on if previous and is_same_slot else None
    if was_due_on and plan.due_on and _is_pressing(plan, result):
        plan.due_on = min(plan.due_on, was_due_on)
    if previous and previous.id == patient.plan_before_upgrade and _agree(previous, plan):
        patient.plan_before_upgrade = None
    patient.advised_plan_id, patient.refresh_on = plan.id, _refresh_date(patient, plan, result)
    update_worklist(patient, plan)


def update_worklist(patient: Patient, plan: Plan) -> None:
    """Copy what the worklist sorts by from a finished plan and any order, and tell the feed."""
    step, decision, advice = step_of(plan), plan.decision, current_advice(patient)
    if not (step and decision and plan.as_of):
        return
    if any(stop.kind == "order" for stop in advice.stops):
        # An order is the only visit, since the plan's dates ignore it.
        patient.due_on, patient.count_due_on = advice.order.date if advice.order else None, None
        patient.awaits_review = advice.state == "needs_review"
    else:
        patient.due_on = None if step.withholds or patient.queries else plan.due_on
        patient.count_due_on = next_count_date(step, decision)
        patient.awaits_review = step.action == "review"
    patient.result_due_on = step.date if step.action == "wait" else None
    if step.rule == "overdue_result" or any(w.code == "result_overdue" for w in plan.warnings):
        patient.result_due_on = plan.as_of - _DAY
    patient.warning_count = len(advice.warnings_with(plan.warnings))
    if decision.date and decision.slot != 1:
        # A slot that was passed over on purpose must not be reported as missed.
        others = [date for date in patient.skipped if decision.date - date >= _WEEK]
        is_passed_over = decision.action == "skip" or patient.overrides
        patient.skipped = [*others, decision.date] if is_passed_over else others
    announce(patient)


def _refresh_date(patient: Patient, plan: Plan, result: PlanResult) -> dt.date | None:
    """Return the day after the plan's last good date, or sooner if its count grows stale."""
    last_day = _replan_after(plan) or result.horizon_date
    if patient.on_hold or last_day < result.as_of:
        return None
    if plan.count_stale_on and result.as_of < plan.count_stale_on <= last_day:
        return plan.count_stale_on
    return last_day + _DAY


def _replan_after(plan: Plan) -> dt.date | None:
    """Return the date of a plan's decision, or of an awaited result if that is sooner."""
    step = plan.step
    awaited = (
        step.date if step and step.action == "wait" and step.rule != "overdue_result" else None
    )
    decided = last_valid_date(plan.decision) if plan.decision else None
    return min(filter(None, (awaited, decided)), default=None)


def _same_slot(old: NextDecision, new: NextDecision) -> bool:
    return (old.action, old.cycle, old.slot) == (new.action, new.cycle, new.slot)


def _agree(old: Plan, new: Plan) -> bool:
    """Return whether two plans give the same next step, and the same injection after it."""
    first, second = (
        (step.action, step.date, plan.decision.date, plan.decision.dose)
        for plan in (old, new)
        if (step := step_of(plan)) and plan.decision
    )
    return first == second


def _is_pressing(plan: Plan, result: PlanResult) -> bool:
    """Return whether the injection is advised for the first day on which it can be given."""
    days = ((result.next_decision.date or result.as_of) - result.as_of).days
    sooner = (result.as_of + day * _DAY for day in range(days))
    return plan.request is None or all(why_closed(plan.request, date) for date in sooner)


def refresh_aged(session: Session) -> int:
    """Queue a plan for each decision whose date has passed, and say how many."""
    queued = 0
    for study in session.scalars(select(Study)).all():
        while session.scalar(_aged(study).with_only_columns(Patient.id).limit(1)):
            lock_study(session, study)
            queued += _refresh_batch(session, study)
            session.commit()
    session.commit()
    return queued


def refresh_if_outdated(session: Session, patient: Patient) -> None:
    """Replace an outdated plan without delay, since someone is looking at this patient."""
    if not _awaits_refresh(patient):
        return
    try:
        lock_study(session, patient.study)
        if _awaits_refresh(patient):
            with session.acting_as(SYSTEM):
                plan_again(session, patient.study, [patient.id], Priority.PROMPT)
        session.commit()
    except OperationalError:
        # A full disk must not stop a record from being read. Its advice says it is out of date.
        session.rollback()


def _awaits_refresh(patient: Patient) -> bool:
    if (plan := patient.plan) is None:
        return False
    if plan.decision is None:
        return plan.is_open and plan.priority >= Priority.COHORT
    has_passed = (_replan_after(plan) or dt.date.max) < patient.today()
    return has_passed or plan.id == patient.plan_before_upgrade


def _aged(study: Study) -> Select[Patient]:
    is_aged = Patient.refresh_on <= local_today(study)
    return select(Patient).where(Patient.study_id == study.id, is_aged)


def _refresh_batch(session: Session, study: Study) -> int:
    due = []
    for patient in session.scalars(_aged(study).limit(BATCH)).all():
        rests_until = _rests_until(patient.plan)
        is_upgraded = patient.plan_id == patient.plan_before_upgrade
        if rests_until and rests_until > patient.today() and not is_upgraded:
            patient.refresh_on = rests_until
            announce(patient)
        else:
            due.append(patient.id)
    with session.acting_as(SYSTEM):
        plan_again(session, study, due, Priority.REFRESH)
    return len(due)


def _rests_until(plan: Plan | None) -> dt.date | None:
    """Return when to plan a long overdue start again: weekly, since it only moves to each today."""
    if plan and plan.as_of and plan.due_on and plan.as_of - plan.due_on >= _LONG_OVERDUE:
        return plan.as_of + _WEEK
    return None
