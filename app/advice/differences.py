"""Whose next step an amendment would change, and whose an upgrade of the planner has changed."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import select

from app.advice.current import current_advice, step_of
from app.audit import trail
from app.database import Session
from app.errors import Refusal
from app.patients.amendments import amended, changes_plans
from app.patients.history import request_for
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.planner import make_plan
from app.planning.request import EarlierProtocol, PlanRequest
from app.planning.result import NextDecision, NextStep
from app.plans.tables import Plan
from app.studies.schemas import NewStudy, StudyChange
from app.studies.service import lock_to_change
from app.studies.tables import Study

SECONDS_TO_COMPARE = 20


@dataclass(frozen=True)
class DecisionChange:
    subject_id: str
    before: str
    after: str


@dataclass
class AmendmentPreview:
    changes: list[DecisionChange] = field(default_factory=list)
    compared: int = 0
    stopped: int = 0
    """Patients with a hold, an override, an order or a query, who have no decision either way."""
    not_compared: int = 0
    """Those left when the time ran out. The soonest due are compared first."""


def preview_amendment(session: Session, study: Study, change: StudyChange) -> AmendmentPreview:
    """Plan each patient under the new settings, and compare. Refuses what saving would refuse."""
    session.actor.require_amend(study.code)
    settings, changed = amended(session, study, change)
    preview = AmendmentPreview()
    if not changes_plans(changed):
        return preview
    planned = select(Patient.id).where(Patient.study_id == study.id, Patient.plan_id.is_not(None))
    keys = session.scalars(planned.order_by(Patient.due_on.nulls_last(), Patient.subject_id)).all()
    deadline = None
    for number, key in enumerate(keys):
        if deadline and time.monotonic() > deadline:
            preview.not_compared = len(keys) - number
            break
        _compare(session, session.get_one(Patient, key), settings, preview)
        # The first plan may have to compile the solver.
        deadline = deadline or time.monotonic() + SECONDS_TO_COMPARE
    return preview


def _compare(
    session: Session, patient: Patient, settings: NewStudy, preview: AmendmentPreview
) -> None:
    advice = current_advice(patient)
    if advice.stops:
        preview.stopped += 1
        return
    request = request_for(session, patient)
    is_of_today = advice.decision and advice.as_of == request.as_of
    before = advice.decision.summary if advice.decision and is_of_today else _decision(request)
    after = _decision(request, **_under(settings, patient, request))
    preview.compared += 1
    if before != after:
        preview.changes.append(DecisionChange(patient.subject_id, before, after))


def _under(settings: NewStudy, patient: Patient, request: PlanRequest) -> dict[str, object]:
    parts = {name: getattr(settings, name) for name in ("model", "objective", "population")}
    parts["protocol"] = patient.calendar.applied_to(settings.protocol)
    dates = [injection.date for injection in request.history.injections]
    earlier = [*request.earlier_protocols]
    if dates and all(each.until < max(dates) for each in earlier):
        earlier.append(EarlierProtocol(until=max(dates), protocol=request.protocol))
    return parts | {"earlier_protocols": earlier}


def _decision(request: PlanRequest, **changed: object) -> str:
    """Return the decision in words, or what would take its place."""
    try:
        quick = validated(PlanRequest, dict(request) | changed | {"simulation": {"runs": 0}})
        result = make_plan(quick).result
    except Refusal as refusal:
        return f"No plan: {refusal}"
    return (result.step if result.step.withholds else result.next_decision).summary


class ChangedStep(NamedTuple):
    patient: Patient
    before: str
    after: str


def changed_steps(session: Session, study: Study) -> list[ChangedStep]:
    """Return the next steps that an upgrade changed, until someone acknowledges them."""
    query = select(Patient).where(Patient.study_id == study.id, Patient.participation == "active")
    query = query.where(Patient.plan_before_upgrade != Patient.advised_plan_id)
    changed = []
    for patient in session.scalars(query.order_by(Patient.subject_id)).all():
        plan, advice = session.get_one(Plan, patient.plan_before_upgrade), current_advice(patient)
        step = step_of(plan)
        before = _words(step, None if step.withholds else plan.decision) if step else ""
        changed.append(ChangedStep(patient, before, _words(advice.next_step, advice.decision)))
    return changed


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


def _words(step: NextStep, decision: NextDecision | None) -> str:
    return ". Then: ".join(dict.fromkeys([step.summary, (decision or step).summary]))
