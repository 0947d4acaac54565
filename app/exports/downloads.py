"""Downloads of a stored plan. Each is checked against the actor's reach, and audited.

Importing a file removes nothing from another system, so each new file must update or cancel what
the last ones said. The audit trail tells what those were.
"""

import datetime as dt
import json
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import select

from app import clock
from app.advice.current import patient_of, plan_advice
from app.advice.facts import Order
from app.advice.states import Advice
from app.audit import trail
from app.audit.tables import AuditEntry
from app.database import Session
from app.errors import Conflict
from app.exports.document import EarlierPlan, PatientIdentity, PlanDocument, stable_id
from app.exports.files import Download
from app.exports.schedules import SCHEDULE
from app.patients.breaches import breaches_by_date
from app.patients.storing import live_entries
from app.patients.tables import Patient
from app.plans.service import get_plan
from app.plans.tables import Plan

# Two revisions a second from here fit a calendar's 32-bit SEQUENCE until 2059.
_EPOCH = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)


class _Copy(NamedTuple):
    """One earlier download."""

    plan_id: str
    state: str
    order: Order | None
    revision: int


def export_plan(
    session: Session, plan_id: str, file_format: str, render: Callable[[PlanDocument], bytes]
) -> Download:
    plan = get_plan(session, plan_id)
    document = _document(session, plan, file_format)
    content, state = render(document), document.advice.state
    noted = {"format": file_format, "advice": state, "revision": document.revision}
    order = {"order": document.advice.order} if document.advice.order else {}
    trail.record(session, "plan.exported", plan, new=noted | order)
    session.commit()
    mark = "" if state == "current" else state
    return Download(f"{document.patient_name[:40]} {document.result.as_of} {mark}", content)


def _document(session: Session, plan: Plan, file_format: str) -> PlanDocument:
    if plan.status == "failed":
        raise Conflict(f"This plan failed, so there is nothing to download. {plan.error}")
    if plan.status != "done" or plan.request is None or plan.result is None:
        raise Conflict(f"This plan is still {plan.status}. Download it once it is done.")
    patient, copies = patient_of(plan), _copies_of(session, plan, file_format)
    advice, earlier = plan_advice(plan), _earlier_plans(session, plan, copies)
    entries = live_entries(session, patient) if patient else []
    up_to_this = {plan.id, *(old.id for old in earlier)}
    return PlanDocument(
        request=plan.request,
        result=plan.result,
        advice=advice,
        requested_at=plan.created_at,
        exported_at=clock.now(),
        today=patient.today() if patient else clock.today(),
        plan_id=plan.id,
        requested_by=plan.requested_by,
        subject=_identity(patient) if patient else None,
        other_date=plan.other_date,
        earlier=earlier,
        orders=tuple(copy.order for copy in copies if copy.order and copy.plan_id in up_to_this),
        breaches=breaches_by_date(entries, plan.request.protocol, plan.request.earlier_protocols),
        revision=_next_revision(plan, advice, copies, up_to_this),
    )


def _identity(patient: Patient) -> PatientIdentity:
    study = patient.study
    return PatientIdentity(
        study_code=study.code,
        study_name=study.name,
        study_uid=str(stable_id("study", study.code, study.created_at.isoformat())),
        subject_id=patient.subject_id,
        uid=patient.uid,
        simulated=patient.simulated,
    )


def _copies_of(session: Session, plan: Plan, file_format: str) -> list[_Copy]:
    """Return the downloads of the patient's plans, or of one outside a study, oldest first."""
    query = select(AuditEntry.target, AuditEntry.at, AuditEntry.new).where(
        AuditEntry.study == (plan.study.code if plan.study else None),
        AuditEntry.subject_id == plan.subject_id,
        AuditEntry.action == "plan.exported",
    )
    if plan.patient_id is None:
        query = query.where(AuditEntry.target == f"plan:{plan.id}")
    copies = []
    for target, at, details in session.execute(query.order_by(AuditEntry.id)):
        if target and details and (noted := json.loads(details))["format"] == file_format:
            number = noted.get("revision", _revision_at(at))
            order = Order(**noted["order"]) if "order" in noted else None
            copies.append(_Copy(target.removeprefix("plan:"), noted["advice"], order, number))
    return copies


def _earlier_plans(session: Session, plan: Plan, copies: list[_Copy]) -> tuple[EarlierPlan, ...]:
    """Return the downloaded plans that came before this one, oldest first."""
    query = select(Plan.id, SCHEDULE).where(
        Plan.id.in_({copy.plan_id for copy in copies}),
        Plan.sequence < plan.sequence,
        Plan.other_date == plan.other_date,
    )
    return tuple(EarlierPlan(*row) for row in session.execute(query.order_by(Plan.sequence)))


def _next_revision(plan: Plan, advice: Advice, copies: list[_Copy], up_to_this: set[str]) -> int:
    """Return the number by which a calendar tells the newer of two files.

    It follows the clock, since a restore winds back whatever the database counts. Even numbers
    go to the newest plan. A superseded one takes the odd number after its own last copy, so it
    cancels that copy but never a later plan's.
    """
    if advice.state == "superseded":
        return max((copy.revision for copy in copies if copy.plan_id in up_to_this), default=0) | 1
    last = max((c for c in copies if c.revision % 2 == 0), key=lambda c: c.revision, default=None)
    if last is None:
        return _revision_at(clock.now())
    has_changed = (last.plan_id, last.state, last.order) != (plan.id, advice.state, advice.order)
    return max(_revision_at(clock.now()), last.revision + 2 * has_changed)


def _revision_at(moment: dt.datetime) -> int:
    return 2 * max(int((moment - _EPOCH).total_seconds()), 1)
