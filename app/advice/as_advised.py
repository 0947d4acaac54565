"""Recording the advised or ordered injection, after the study's checks, without typing it again."""

import datetime as dt
from collections.abc import Mapping

from sqlalchemy.orm import Session

from app.actor import Actor
from app.advice.current import current_advice
from app.advice.facts import Order
from app.advice.states import Advice
from app.errors import Conflict, FieldError, InvalidInput
from app.patients.entries import Recorded, add_entry
from app.patients.schemas import NewInjection
from app.patients.service import patient_to_record
from app.patients.stops import stage_hold
from app.planning.fields import validated
from app.planning.result import NextDecision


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
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    seen: str,
    checks: Mapping[str, bool],
    lot: str = "",
) -> Recorded | None:
    """Record today's injection, if the advice is still the version that was `seen`.

    If a check has failed, this places a hold instead, whatever the advice is, and returns None.
    """
    patient = patient_to_record(session, actor, code, subject_id)
    if failed := [check for check, is_met in checks.items() if not is_met]:
        for check in failed:
            stage_hold(session, actor, patient, f"A check before the dose failed: {check}")
        session.commit()
        return None
    advice, today = current_advice(patient), patient.today()
    due = injection_due(advice, actor, today)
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
    return add_entry(session, actor, code, subject_id, given, advice.checks)
