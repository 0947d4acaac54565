"""Plans that someone asks for from a patient's record."""

import datetime as dt
import json

from app.audit import trail
from app.database import Session
from app.errors import Conflict
from app.patients.changes import announce
from app.patients.history import request_for
from app.patients.service import lock_patient
from app.patients.tables import Patient
from app.planning.request import PlanRequest
from app.plans import service
from app.plans.service import add_plan, store_once
from app.plans.tables import Plan


def request_plan(
    session: Session,
    patient: Patient,
    as_of: dt.date | None = None,
    idempotency_key: str | None = None,
) -> Plan:
    """Queue a plan of the record as it is now. It is solved even if the record then changes."""
    lock_patient(session, patient)
    if not patient.is_on_study:
        raise Conflict("The patient is off study, or the study is closed, so no plan is made.")

    def store() -> Plan:
        if as_of in (None, patient.today()):
            plan = _plan_for_today(session, patient)
        else:
            plan = _add(session, patient, request_for(session, patient, as_of))
            plan.other_date = True
        trail.record(session, "plan.requested", plan, new={"as_of": plan.as_of})
        return plan

    asked = json.dumps([patient.study.code, patient.subject_id, str(as_of)])
    plan = store_once(session, idempotency_key, asked, store)
    session.commit()
    return plan


def _plan_for_today(session: Session, patient: Patient) -> Plan:
    request = request_for(session, patient)
    newest = patient.plan
    if newest and newest.is_open:
        newest.fix_request(request)
        newest.requested_by = session.actor.name
    if newest and newest.status != "failed" and newest.request == request:
        if newest.status == "queued":
            newest.priority = min(newest.priority, service.priority_for(session).value)
        return newest
    plan = _add(session, patient, request)
    if newest:
        newest.superseded_at = plan.created_at
    patient.plan_id, patient.refresh_on = plan.id, None
    announce(patient)
    session.flush()
    session.expire(patient, ["plan"])
    return plan


def _add(session: Session, patient: Patient, request: PlanRequest) -> Plan:
    service.require_room(session)
    plan = add_plan(session, request)
    patient.plan_count += 1
    plan.study, plan.sequence = patient.study, patient.plan_count
    plan.patient_id, plan.subject_id = patient.id, patient.subject_id
    return plan
