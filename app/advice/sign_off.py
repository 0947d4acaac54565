"""A clinician accepts a plan, or overrides it with a reason."""

from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.errors import Conflict, InvalidInput
from app.patients.changes import announce
from app.patients.tables import Patient
from app.plans.advice import SignOff
from app.plans.schemas import SignOffInput
from app.plans.service import audit, get_plan, lock_plan
from app.plans.tables import Plan


def sign_off(session: Session, actor: Actor, plan_id: str, given: SignOffInput) -> Plan:
    """The last sign-off stands, and the audit trail keeps them all."""
    plan = get_plan(session, actor, plan_id)
    actor.require_write()
    lock_plan(session, plan)
    _require_signable(plan, given)
    old = plan.sign_off
    if not old or (old.verdict, old.by, old.reason) != (given.verdict, actor.name, given.reason):
        plan.sign_off = SignOff(
            verdict=given.verdict, by=actor.name, at=clock.now(), reason=given.reason
        )
        audit(
            session,
            actor,
            f"plan.{given.verdict}",
            plan,
            old=old.model_dump() if old else None,
            new={"verdict": given.verdict, "decision": plan.decision and plan.decision.summary},
            reason=given.reason or None,
        )
        if plan.patient_id:
            announce(session.get_one(Patient, plan.patient_id))
    session.commit()
    return plan


def _require_signable(plan: Plan, given: SignOffInput) -> None:
    advice = plan.advice()
    if advice.state not in ("current", "overridden"):
        raise Conflict(f"Only current advice can be signed off. {advice.headline}. {advice.detail}")
    if plan.has_aged:
        raise Conflict("This plan's date has passed. Plan again for today, and sign that off.")
    if given.reason:
        return
    if given.verdict == "overridden":
        raise InvalidInput.at("reason", "Say why the plan is overridden.")
    if plan.is_overridden:
        raise InvalidInput.at("reason", f"{advice.headline}. Say why it is accepted after all.")
