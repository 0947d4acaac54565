"""Recording the advised injection without typing it again."""

import datetime as dt

from sqlalchemy.orm import Session

from app.actor import Actor
from app.advice.current import current_advice
from app.advice.states import Advice
from app.errors import Conflict
from app.patients.entries import Recorded, add_entry
from app.patients.schemas import NewInjection
from app.patients.service import patient_to_change
from app.planning.result import NextDecision


def injection_due(advice: Advice, today: dt.date) -> NextDecision | None:
    """Today's injection, if it is the next step: not withheld, and waiting for no count."""
    decision = advice.decision
    is_due = decision and advice.next_step.action == "inject" and decision.date == today
    return decision if is_due else None


def record_as_advised(
    session: Session, actor: Actor, code: str, subject_id: str, seen_plan_id: str
) -> Recorded:
    """Refused unless the plan that was on the screen still advises its injection for today."""
    patient = patient_to_change(session, actor, code, subject_id)
    advice = current_advice(patient)
    decision = injection_due(advice, patient.today())
    if decision is None or advice.plan_id != seen_plan_id:
        raise Conflict(
            "The advice has changed since you saw it. If an injection was given and is not in "
            "the record, enter its date and dose on the patient's page."
        )
    given = NewInjection.model_validate({"date": decision.date, "dose": decision.dose})
    return add_entry(session, actor, code, subject_id, given)
