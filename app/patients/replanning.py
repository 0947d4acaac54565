"""Plans that someone asks for from a patient's record."""

import datetime as dt
import json

from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import Conflict
from app.patients.changes import announce
from app.patients.history import request_for
from app.patients.service import patient_to_change
from app.patients.tables import Patient
from app.planning.request import PlanRequest
from app.plans import queue
from app.plans.service import add_plan, audit, store_once
from app.plans.tables import Plan


def request_plan(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    as_of: dt.date | None = None,
    idempotency_key: str | None = None,
) -> Plan:
    """Queue a plan of the record as it is now. It is solved even if the record then changes."""
    patient = patient_to_change(session, actor, code, subject_id)
    if not patient.is_on_study:
        raise Conflict("The patient is off study, or the study is closed, so no plan is made.")

    def store() -> Plan:
        if as_of in (None, patient.today()):
            plan = _plan_for_today(session, actor, patient)
        else:
            plan = _add(session, actor, patient, request_for(session, patient, as_of))
            plan.other_date = True
        audit(session, actor, "plan.requested", plan, new={"as_of": plan.as_of})
        return plan

    asked = json.dumps([code, patient.subject_id, str(as_of)])
    plan = store_once(session, actor, idempotency_key, asked, store)
    session.commit()
    return plan


def _plan_for_today(session: Session, actor: Actor, patient: Patient) -> Plan:
    request = request_for(session, patient)
    newest = patient.plan
    if newest and newest.is_open:
        newest.fix_request(request)
        newest.requested_by = actor.name
    if newest and newest.status != "failed" and newest.request == request:
        if newest.status == "queued":
            newest.priority = min(newest.priority, queue.priority_for(session, actor).value)
        return newest
    plan = _add(session, actor, patient, request)
    if newest:
        newest.superseded_at = plan.created_at
    patient.plan_id, patient.refresh_on = plan.id, None
    announce(patient)
    session.flush()
    session.expire(patient, ["plan"])
    return plan


def _add(session: Session, actor: Actor, patient: Patient, request: PlanRequest) -> Plan:
    queue.require_room(session, actor)
    plan = add_plan(session, actor, request)
    patient.plan_count += 1
    plan.study, plan.sequence = patient.study, patient.plan_count
    plan.patient_id, plan.subject_id = patient.id, patient.subject_id
    return plan
