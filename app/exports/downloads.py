"""Downloads of a stored plan. Each is checked against the actor's reach, and audited."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, func, select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit.tables import AuditEntry
from app.errors import Conflict
from app.exports.document import PatientIdentity, PlanDocument
from app.patients.tables import Patient
from app.plans.service import audit, get_plan
from app.plans.tables import Plan

_REVISIONS_A_PLAN = 100


@dataclass(frozen=True)
class Download:
    name: str
    """What the file is about, for its name. It may be anything that a user typed."""
    content: bytes


def export_plan(
    session: Session,
    actor: Actor,
    plan_id: str,
    file_format: str,
    render: Callable[[PlanDocument], bytes],
) -> Download:
    plan = get_plan(session, actor, plan_id)
    document = _document(session, plan)
    content, state = render(document), document.advice.state
    audit(session, actor, "plan.exported", plan, new={"format": file_format, "advice": state})
    session.commit()
    mark = "" if state == "current" else state
    return Download(f"{document.patient_name[:40]} {document.result.as_of} {mark}", content)


def _document(session: Session, plan: Plan) -> PlanDocument:
    if plan.status == "failed":
        raise Conflict(f"This plan failed, so there is nothing to download. {plan.error}")
    if plan.status != "done" or plan.request is None or plan.result is None:
        raise Conflict(f"This plan is still {plan.status}. Download it once it is done.")
    subject = None
    if plan.patient_id:
        patient = session.get_one(Patient, plan.patient_id)
        study = patient.study
        subject = PatientIdentity(
            study.code, study.name, patient.subject_id, patient.uid, patient.simulated
        )
    return PlanDocument(
        request=plan.request,
        result=plan.result,
        advice=plan.advice(),
        requested_at=plan.created_at,
        exported_at=clock.now(),
        plan_id=plan.id,
        requested_by=plan.requested_by,
        subject=subject,
        other_date=plan.other_date,
        revision=_revision(session, plan),
    )


def _revision(session: Session, plan: Plan) -> int:
    """Every term only grows, and a plan's last revision stays below the next plan's first."""
    sign_offs = select(func.count()).where(
        audited_with(plan),
        AuditEntry.target == f"plan:{plan.id}",
        AuditEntry.action.in_(("plan.accepted", "plan.overridden")),
    )
    changes = session.execute(sign_offs).scalar_one() + plan.has_aged + bool(plan.superseded_at)
    return plan.sequence * _REVISIONS_A_PLAN + min(changes, _REVISIONS_A_PLAN - 1)


def audited_with(plan: Plan) -> ColumnElement[bool]:
    """The audit entries of a plan's patient, which the trail has an index for."""
    study = plan.study.code if plan.study else None
    return and_(AuditEntry.study == study, AuditEntry.subject_id == plan.subject_id)
