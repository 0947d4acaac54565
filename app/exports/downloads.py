"""Downloads of a stored plan. Each is checked against the actor's reach, and audited."""

from collections.abc import Callable

from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.advice.current import patient_of, plan_advice
from app.errors import Conflict
from app.exports.copies import copies_of, earlier_plans, next_revision
from app.exports.document import PatientIdentity, PlanDocument
from app.exports.files import Download
from app.exports.identity import stable_id
from app.patients.tables import Patient
from app.plans.service import audit, get_plan
from app.plans.tables import Plan


def export_plan(
    session: Session,
    actor: Actor,
    plan_id: str,
    file_format: str,
    render: Callable[[PlanDocument], bytes],
) -> Download:
    plan = get_plan(session, actor, plan_id)
    document = _document(session, plan, file_format)
    content, state = render(document), document.advice.state
    noted = {"format": file_format, "advice": state, "revision": document.revision}
    audit(session, actor, "plan.exported", plan, new=noted)
    session.commit()
    mark = "" if state == "current" else state
    return Download(f"{document.patient_name[:40]} {document.result.as_of} {mark}", content)


def _document(session: Session, plan: Plan, file_format: str) -> PlanDocument:
    if plan.status == "failed":
        raise Conflict(f"This plan failed, so there is nothing to download. {plan.error}")
    if plan.status != "done" or plan.request is None or plan.result is None:
        raise Conflict(f"This plan is still {plan.status}. Download it once it is done.")
    patient, copies = patient_of(plan), copies_of(session, plan, file_format)
    advice, earlier = plan_advice(plan), earlier_plans(session, plan, copies)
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
        revision=next_revision(plan, advice.state, copies, earlier),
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
