"""Beginning and ending what stops advice: holds, overrides, participation, reviews and queries.

Each is a stored fact, begun and ended by an audited event. `app.advice` says what follows.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Literal

from sqlalchemy import select

from app.actor import Actor
from app.audit import trail
from app.database import Session
from app.errors import Conflict, NotFound, Stale
from app.patients.changes import record_changed
from app.patients.doubts import QueryCode
from app.patients.queries import close_query
from app.patients.schemas import checked_reason
from app.patients.service import lock_patient, lock_to_record, stage_details
from app.patients.tables import Hold, Participation, Patient, Query, QueryStatus
from app.planning.result import Output


def place_hold(session: Session, patient: Patient, reason: str) -> None:
    lock_to_record(session, patient)
    stage_hold(session, patient, reason)
    session.commit()


def stage_hold(session: Session, patient: Patient, reason: str) -> None:
    """Add a hold beside any others. One person's same reason again adds nothing."""
    reason = checked_reason(reason)
    own = [hold.reason for hold in patient.holds if hold.placed_by == session.actor.name]
    if reason not in own:
        session.add(Hold.placed(patient, session.actor, reason))
        trail.record(session, "patient.held", patient, new={"hold_reason": reason}, reason=reason)
        record_changed(session, patient)


def end_hold(session: Session, patient: Patient, hold_id: int | None, reason: str) -> None:
    """End one hold. Without `hold_id`: the asker's own last one, or else the only one."""
    lock_patient(session, patient)
    reason = checked_reason(reason)
    if hold := _hold_to_end(patient.holds, session.actor, hold_id):
        hold.end(session.actor, reason)
        old = {"hold_reason": hold.reason}
        trail.record(session, "patient.released", patient, old=old, reason=reason)
        record_changed(session, patient)
    session.commit()


def _hold_to_end(holds: Sequence[Hold], actor: Actor, hold_id: int | None) -> Hold | None:
    if hold_id is not None:
        if named := [hold for hold in holds if hold.id == hold_id]:
            return named[0]
        raise NotFound("This patient has no such hold, or it has ended already.")
    if own := [hold for hold in holds if hold.placed_by == actor.name]:
        return own[-1]
    if len(holds) > 1:
        listed = "; ".join(f"{hold.id}, “{hold.reason}”" for hold in holds)
        raise Conflict(
            f"There are several holds, and each ends separately. Give hold_id: {listed}."
        )
    return holds[0] if holds else None


def end_override(session: Session, patient: Patient, reason: str) -> None:
    lock_patient(session, patient)
    if not patient.overrides:
        raise Conflict("This patient has no override or order to end.")
    stage_override_end(session, patient, checked_reason(reason))
    record_changed(session, patient)
    session.commit()


def stage_override_end(session: Session, patient: Patient, reason: str) -> None:
    for override in patient.overrides:
        override.end(session.actor, reason)
        old = {"override": override.reason}
        trail.record(session, "override.ended", patient, old=old, reason=reason)


def set_participation(
    session: Session, patient: Patient, status: Participation, reason: str
) -> None:
    lock_patient(session, patient)
    if status != patient.participation:
        stage_participation(session, patient, status, checked_reason(reason))
        record_changed(session, patient)
    session.commit()


def stage_participation(
    session: Session, patient: Patient, status: Participation, reason: str
) -> None:
    old, new = {"participation": patient.participation}, {"participation": status}
    trail.record(session, "participation.changed", patient, old=old, new=new, reason=reason)
    patient.participation, patient.participation_reason = status, reason
    for query in patient.queries:
        if query.status == "open" and query.proposes == status:
            study, subject_id = patient.study, patient.subject_id
            close_query(session, study, subject_id, query, "confirmed", reason)


def record_review(session: Session, patient: Patient, reason: str) -> None:
    """Set aside the one doubt that the plan names. Any other is still asked about."""
    lock_patient(session, patient)
    reason = checked_reason(reason)
    doubt = patient.plan.step.doubt if patient.plan and patient.plan.step else None
    if doubt is None or not patient.can_be_reviewed:
        raise Conflict("The patient's plan asks for no review. A query is answered separately.")
    patient.reviewed = [*patient.reviewed, doubt]
    trail.record(session, "patient.reviewed", patient, new={"doubt": doubt}, reason=reason)
    record_changed(session, patient)
    session.commit()


class QueryView(Output):
    """A question about something stored. While it is open, there is no advice."""

    id: int
    code: QueryCode
    message: str
    status: QueryStatus
    entry_id: int | None
    """The entry in doubt. Correcting or voiding it closes the query."""
    proposes: Participation | None
    """What confirming it makes the patient's participation."""
    proposes_cap: float | None
    """What confirming it makes the patient's `max_dose`."""
    raised_by: str
    raised_at: dt.datetime
    closed_by: str | None
    closed_at: dt.datetime | None
    answer: str | None


def list_queries(session: Session, patient: Patient) -> list[QueryView]:
    """Return the patient's queries: the open ones first, then the newest first."""
    query = select(Query).where(Query.patient_id == patient.id)
    query = query.order_by(Query.status != "open", Query.id.desc())
    found = session.scalars(query.execution_options(populate_existing=True))
    return [QueryView.model_validate(each) for each in found]


def answer_query(
    session: Session,
    patient: Patient,
    query_id: int,
    answer: Literal["confirmed", "rejected"],
    reason: str,
) -> QueryView:
    """Confirm that the record is right, or confirm or reject what a query proposes."""
    lock_patient(session, patient)
    reason = checked_reason(reason)
    query = session.get(Query, query_id)
    if query is None or query.patient_id != patient.id:
        raise NotFound("This patient has no such query.")
    if query.status != "open":
        raise Stale(f"{query.closed_by} has closed this query already: it is {query.status}.")
    if answer == "rejected" and not (query.proposes or query.proposes_cap):
        raise Conflict("If the record is wrong, correct it. If it is right, confirm this query.")
    close_query(session, patient.study, patient.subject_id, query, answer, reason)
    if answer == "confirmed" and query.proposes:
        stage_participation(session, patient, query.proposes, reason)
    if answer == "confirmed" and query.proposes_cap:
        stage_details(session, patient, {"max_dose": query.proposes_cap}, reason)
    record_changed(session, patient)
    session.commit()
    return QueryView.model_validate(query)
