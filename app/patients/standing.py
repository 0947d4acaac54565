"""What people decide about a patient: holds, overrides, participation and reviews.

Each is a stored fact, begun and ended by an audited event. `app.advice` says what follows.
"""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import Conflict, NotFound
from app.patients.changes import record_changed
from app.patients.queries import close_query
from app.patients.schemas import checked_reason
from app.patients.service import audit, patient_to_change
from app.patients.tables import Hold, Participation, Patient


def place_hold(session: Session, actor: Actor, code: str, subject_id: str, reason: str) -> Patient:
    patient = patient_to_change(session, actor, code, subject_id)
    stage_hold(session, actor, patient, reason)
    session.commit()
    return patient


def stage_hold(session: Session, actor: Actor, patient: Patient, reason: str) -> None:
    """Add a hold beside any others. One person's same reason again adds nothing."""
    reason = checked_reason(reason)
    if (actor.name, reason) not in [(hold.placed_by, hold.reason) for hold in patient.holds]:
        session.add(Hold.placed(patient, actor, reason))
        audit(session, actor, "patient.held", patient, new={"hold_reason": reason}, reason=reason)
        record_changed(session, actor, patient)


def end_hold(
    session: Session, actor: Actor, code: str, subject_id: str, hold_id: int | None, reason: str
) -> Patient:
    """End one hold. Without `hold_id`: the asker's own last one, or else the only one."""
    patient = patient_to_change(session, actor, code, subject_id)
    reason = checked_reason(reason)
    if hold := _hold_to_end(patient.holds, actor, hold_id):
        hold.end(actor, reason)
        old = {"hold_reason": hold.reason}
        audit(session, actor, "patient.released", patient, old=old, reason=reason)
        record_changed(session, actor, patient)
    session.commit()
    return patient


def _hold_to_end(holds: Sequence[Hold], actor: Actor, hold_id: int | None) -> Hold | None:
    if hold_id is not None:
        if named := [hold for hold in holds if hold.id == hold_id]:
            return named[0]
        raise NotFound("This patient has no such hold, or it has ended already.")
    if own := [hold for hold in holds if hold.placed_by == actor.name]:
        return own[-1]
    if len(holds) > 1:
        listed = "; ".join(f"{hold.id}, “{hold.reason}”" for hold in holds)
        raise Conflict(f"Several holds stand, and each ends separately. Give hold_id: {listed}.")
    return holds[0] if holds else None


def end_override(
    session: Session, actor: Actor, code: str, subject_id: str, reason: str
) -> Patient:
    patient = patient_to_change(session, actor, code, subject_id)
    if not patient.overrides:
        raise Conflict("No override stands for this patient.")
    stage_override_end(session, actor, patient, checked_reason(reason))
    record_changed(session, actor, patient)
    session.commit()
    return patient


def stage_override_end(session: Session, actor: Actor, patient: Patient, reason: str) -> None:
    for override in patient.overrides:
        override.end(actor, reason)
        old = {"override": override.reason}
        audit(session, actor, "override.ended", patient, old=old, reason=reason)


def set_participation(
    session: Session, actor: Actor, code: str, subject_id: str, status: Participation, reason: str
) -> Patient:
    patient = patient_to_change(session, actor, code, subject_id)
    if status != patient.participation:
        stage_participation(session, actor, patient, status, checked_reason(reason))
        record_changed(session, actor, patient)
    session.commit()
    return patient


def stage_participation(
    session: Session, actor: Actor, patient: Patient, status: Participation, reason: str
) -> None:
    old, new = {"participation": patient.participation}, {"participation": status}
    audit(session, actor, "participation.changed", patient, old=old, new=new, reason=reason)
    patient.participation, patient.participation_reason = status, reason
    for query in patient.queries:
        if query.status == "open" and query.proposes == status:
            study, subject_id = patient.study, patient.subject_id
            close_query(session, actor, study, subject_id, query, "confirmed", reason)


def record_review(
    session: Session, actor: Actor, code: str, subject_id: str, reason: str
) -> Patient:
    """Set aside the one doubt that the plan names. Any other is still asked about."""
    patient = patient_to_change(session, actor, code, subject_id)
    reason = checked_reason(reason)
    doubt = patient.plan.step.doubt if patient.plan and patient.plan.step else None
    if doubt is None or not patient.can_be_reviewed:
        raise Conflict("The patient's plan asks for no review. A query is closed by itself.")
    patient.reviewed = [*patient.reviewed, doubt]
    audit(session, actor, "patient.reviewed", patient, new={"doubt": doubt}, reason=reason)
    record_changed(session, actor, patient)
    session.commit()
    return patient
