"""A clinician accepts a plan, or overrides it with a reason."""

from dataclasses import replace

from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.advice.current import facts_of, patient_of
from app.advice.publishing import note_skip
from app.advice.states import Advice, advise
from app.errors import Conflict, InvalidInput
from app.patients.changes import announce
from app.patients.overrides import add_override
from app.patients.stops import stage_override_end
from app.patients.tables import Patient
from app.plans.schemas import SignOffInput
from app.plans.service import audit, get_plan, lock_plan
from app.plans.sign_off import SignOff
from app.plans.tables import Plan

_AWAITING = ("needs_count", "needs_review")


def sign_off(session: Session, actor: Actor, plan_id: str, given: SignOffInput) -> Plan:
    """An override belongs to the patient, and outlives the plan. Accepting a plan ends it."""
    plan = get_plan(session, actor, plan_id)
    actor.require_write()
    lock_plan(session, plan)
    patient = patient_of(plan)
    facts = facts_of(plan, patient)
    others = [stop for stop in facts.stops if stop.kind != "override"]
    advice, beneath = advise(facts), advise(replace(facts, stops=others))
    _require_signable(plan, advice, beneath, given)
    old = advice.sign_off
    if not old or (old.verdict, old.by, old.reason) != (given.verdict, actor.name, given.reason):
        signed = SignOff(verdict=given.verdict, by=actor.name, at=clock.now(), reason=given.reason)
        # Where there is nothing yet to accept, accepting only ends the override.
        plan.sign_off = signed if beneath.decision or given.verdict == "overridden" else None
        audit(
            session,
            actor,
            f"plan.{given.verdict}",
            plan,
            old=old.model_dump() if old else None,
            new={
                "verdict": given.verdict,
                "decision": (beneath.decision or beneath.next_step).summary,
            },
            reason=given.reason or None,
        )
        if patient:
            _apply(session, actor, patient, plan, given)
    session.commit()
    session.expire_all()
    return plan


def _apply(
    session: Session, actor: Actor, patient: Patient, plan: Plan, given: SignOffInput
) -> None:
    is_overridden = given.verdict == "overridden"
    if is_overridden:
        add_override(session, actor, patient, given.reason, None)
    else:
        stage_override_end(session, actor, patient, given.reason)
    if plan.decision:
        note_skip(patient, plan.decision, is_overridden=is_overridden)
    announce(patient)


def _require_signable(plan: Plan, advice: Advice, beneath: Advice, given: SignOffInput) -> None:
    """`beneath` is the advice as it would be without any override."""
    is_overridden = advice.state == "overridden"
    concerns_override = is_overridden or given.verdict == "overridden"
    is_awaiting = beneath.state in _AWAITING and plan.decision and not plan.other_date
    if beneath.state == "outdated":
        raise Conflict("This plan's date has passed. Plan again for today, and sign that off.")
    if not (beneath.state == "current" or (is_awaiting and concerns_override)):
        raise Conflict(
            f"Only current advice can be signed off. {beneath.headline}. {beneath.detail}"
        )
    if given.reason:
        return
    if given.verdict == "overridden":
        raise InvalidInput.at("reason", "Say why the plan is overridden.")
    if is_overridden:
        raise InvalidInput.at("reason", f"{advice.headline}. Say why it is accepted after all.")
