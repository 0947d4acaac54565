"""Whose next step an upgrade of the planner changed. A study shows them until they are seen."""

from typing import NamedTuple

from sqlalchemy import select

from app.advice.current import current_advice, step_of
from app.audit import trail
from app.database import Session
from app.patients.tables import Patient
from app.planning.result import NextDecision, NextStep
from app.plans.tables import Plan
from app.studies.service import lock_to_change
from app.studies.tables import Study


class ChangedStep(NamedTuple):
    patient: Patient
    before: str
    after: str


def changed_steps(session: Session, study: Study) -> list[ChangedStep]:
    query = select(Patient).where(
        Patient.study_id == study.id,
        Patient.participation == "active",
        Patient.plan_before_upgrade != Patient.advised_plan_id,
    )
    return [
        ChangedStep(patient, _before(session, patient), _after(patient))
        for patient in session.scalars(query.order_by(Patient.subject_id)).all()
    ]


def acknowledge_upgrade(session: Session, study: Study, subject_ids: list[str]) -> None:
    """Stop showing the changes of these patients. The audit trail keeps each one."""
    lock_to_change(session, study)
    seen = set(subject_ids)
    for patient, before, after in changed_steps(session, study):
        if patient.subject_id in seen:
            patient.plan_before_upgrade = None
            old, new = {"next_step": before}, {"next_step": after}
            trail.record(session, "upgrade.acknowledged", patient, old=old, new=new)
    session.commit()


def _before(session: Session, patient: Patient) -> str:
    plan = session.get_one(Plan, patient.plan_before_upgrade)
    step = step_of(plan)
    return _words(step, None if step.withholds else plan.decision) if step else ""


def _after(patient: Patient) -> str:
    advice = current_advice(patient)
    return _words(advice.next_step, advice.decision)


def _words(step: NextStep, decision: NextDecision | None) -> str:
    return ". Then: ".join(dict.fromkeys([step.summary, (decision or step).summary]))
