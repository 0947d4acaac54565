"""What a person does with advice: accept it, override it, order another injection, or give it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

from app import clock
from app.actor import Actor
from app.advice.current import current_advice, facts_of, patient_of
from app.advice.facts import Order
from app.advice.publishing import update_worklist
from app.advice.states import Advice, advice_from
from app.audit import trail
from app.database import Session
from app.errors import Conflict, FieldError, InvalidInput
from app.patients.entries import Recorded, add_entry
from app.patients.overrides import add_override
from app.patients.schemas import NewInjection
from app.patients.service import lock_to_record
from app.patients.stops import stage_hold, stage_override_end
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.result import NextDecision
from app.planning.wording import dose_text
from app.plans.schemas import SignOff, SignOffInput
from app.plans.service import get_plan, lock_plan
from app.plans.tables import Plan

_FARTHEST_ORDER = dt.timedelta(days=365)
_AWAITING = ("needs_count", "awaiting_result", "needs_review")


def sign_off(session: Session, plan_id: str, given: SignOffInput) -> Plan:
    """Sign a plan. An override or order outlives the plan, and accepting a plan ends it."""
    plan = get_plan(session, plan_id)
    session.actor.require_write()
    lock_plan(session, plan)
    patient = patient_of(plan)
    facts = facts_of(plan, patient)
    others = [stop for stop in facts.stops if stop.kind not in ("override", "order")]
    without_override = advice_from(replace(facts, stops=others, order=None, order_objection=""))
    _require_signable(plan, without_override, given, is_overridden=others != facts.stops)
    _check_order(plan, given, facts.today)
    old, signed = facts.sign_off, SignOff(**dict(given), by=session.actor.name, at=clock.now())
    is_renewed = facts.order_objection or facts.has_count_since_order
    if not old or old.model_copy(update={"at": signed.at}) != signed or is_renewed:
        decision = without_override.decision
        # Where there is nothing yet to accept, accepting only ends the override.
        plan.sign_off = signed if decision or given.verdict == "overridden" else None
        new = given.model_dump(exclude={"reason"}, exclude_none=True)
        new["decision"] = (decision or without_override.next_step).summary
        action, before = f"plan.{given.verdict}", old.model_dump() if old else None
        trail.record(session, action, plan, old=before, new=new, reason=given.reason or None)
        if patient:
            _apply(session, patient, plan, given)
    session.commit()
    session.expire_all()
    return plan


def _apply(session: Session, patient: Patient, plan: Plan, given: SignOffInput) -> None:
    is_overridden = given.verdict == "overridden"
    # Refusals add up, but an order is the only word on the next injection.
    if not is_overridden or given.order or any(each.order_date for each in patient.overrides):
        stage_override_end(session, patient, given.reason)
    if is_overridden:
        add_override(session, patient, given.reason, given.order)
    session.flush()
    session.expire(patient, ["overrides"])
    update_worklist(patient, plan)


def _require_signable(
    plan: Plan, without_override: Advice, given: SignOffInput, *, is_overridden: bool
) -> None:
    state, concerns_override = without_override.state, is_overridden or given.verdict != "accepted"
    is_awaiting = state in _AWAITING and plan.decision and not plan.other_date
    if state == "outdated":
        raise Conflict("This plan's date has passed. Plan again for today, and sign that off.")
    if not (state == "current" or (is_awaiting and concerns_override)):
        why = f"{without_override.headline}. {without_override.detail}"
        raise Conflict(f"Only current advice can be signed off. {why}")
    if given.verdict == "overridden" and not given.reason:
        raise InvalidInput.at("reason", "Say why the plan is overridden.")
    if is_overridden and not given.reason:
        raise InvalidInput.at("reason", "The plan was overridden. Say why you now accept it.")


def _check_order(plan: Plan, given: SignOffInput, today: dt.date) -> None:
    if (order := given.order) is None or (request := plan.request) is None:
        return
    if given.verdict != "overridden":
        raise InvalidInput.at("order", "An order needs the verdict “overridden”.")
    if order.date < today:
        raise InvalidInput.at(
            "order.date", "This date has passed. Record a past injection instead."
        )
    if any(each.date >= order.date for each in request.history.injections):
        raise InvalidInput.at("order.date", "Choose a date after the last recorded injection.")
    if order.date > today + _FARTHEST_ORDER:
        raise InvalidInput.at("order.date", "An order can be at most one year ahead.")
    if request.max_dose and order.dose > request.max_dose:
        cap = dose_text(request.max_dose)
        raise InvalidInput.at("order.dose", f"The patient's cap is {cap}. Change the cap first.")


def injection_due(advice: Advice, actor: Actor, today: dt.date) -> NextDecision | Order | None:
    """Return the injection that this actor may give today. A nurse needs a physician's word."""
    if advice.order:
        return advice.order if actor.can_record and advice.order.date <= today else None
    is_today = advice.next_step.action == "inject" and advice.next_step.date == today
    is_signed = advice.sign_off is not None and advice.sign_off.verdict == "accepted"
    may_give = actor.can_write or (actor.can_record and is_signed)
    return advice.decision if is_today and may_give else None


def version_of(advice: Advice) -> str:
    """Return a text that changes whenever the dose on the screen could."""
    order = advice.order
    return f"{order.date} {order.dose} {order.dose_ug}" if order else advice.plan_id or ""


def record_as_advised(
    session: Session, patient: Patient, seen: str, checks: Mapping[str, bool], lot: str = ""
) -> Recorded | None:
    """Record today's injection, if the advice is still the version that was `seen`.

    If a check has failed, this places a hold instead, whatever the advice is, and returns None.
    """
    lock_to_record(session, patient)
    if failed := [check for check, is_met in checks.items() if not is_met]:
        for check in failed:
            stage_hold(session, patient, f"The check “{check}” was not met")
        session.commit()
        return None
    advice, today = current_advice(patient), patient.today()
    due = injection_due(advice, session.actor, today)
    if due is None or version_of(advice) != seen:
        raise Conflict(
            "The advice has changed since you saw it. If an injection was given and is not in "
            "the record, enter its date and dose on the patient's page."
        )
    if unanswered := [
        place for place, check in enumerate(advice.checks) if check.strip() not in checks
    ]:
        raise InvalidInput(*(FieldError(f"check.{n}", "Answer this check.") for n in unanswered))
    given = validated(NewInjection, {"date": today, "dose": due.dose, "lot": lot or None})
    return add_entry(session, patient, given, advice.checks)
