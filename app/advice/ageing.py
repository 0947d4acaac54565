"""Planning a patient again once their plan's date has passed, or the planner is upgraded."""

import datetime as dt

from sqlalchemy import Select, select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from app.actor import SYSTEM
from app.advice.publishing import replan_after
from app.patients.changes import BATCH, announce, plan_again
from app.patients.sites import local_today
from app.patients.tables import Patient
from app.plans.queue import Priority
from app.plans.tables import Plan
from app.studies.service import lock_study
from app.studies.tables import Study

_LONG_OVERDUE, _WEEK = dt.timedelta(days=28), dt.timedelta(days=7)


def refresh_aged(session: Session) -> int:
    """Queue a plan for each decision whose date has passed, and say how many."""
    queued = 0
    for study in session.scalars(select(Study)).all():
        while session.scalar(_aged(study).with_only_columns(Patient.id).limit(1)):
            queued += _refresh_batch(session, lock_study(session, study))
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
            plan_again(session, SYSTEM, patient.study, [patient.id], Priority.PROMPT)
        session.commit()
    except OperationalError:
        # A full disk must not stop a record from being read. Its advice says it is out of date.
        session.rollback()


def _awaits_refresh(patient: Patient) -> bool:
    if (plan := patient.plan) is None:
        return False
    if plan.decision is None:
        return plan.is_open and plan.priority >= Priority.COHORT
    has_passed = (replan_after(plan) or dt.date.max) < patient.today()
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
    plan_again(session, SYSTEM, study, due, Priority.REFRESH)
    return len(due)


def _rests_until(plan: Plan | None) -> dt.date | None:
    """Return when to plan a long overdue start again: weekly, since it only moves to each today."""
    if plan and plan.as_of and plan.due_on and plan.as_of - plan.due_on >= _LONG_OVERDUE:
        return plan.as_of + _WEEK
    return None
