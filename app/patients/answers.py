"""Reading a patient's queries, and a clinician's answer to one."""

import datetime as dt
from typing import Literal

from pydantic import ConfigDict
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import Conflict, NotFound, Stale
from app.patients.changes import record_changed
from app.patients.doubts import QueryCode
from app.patients.queries import close_query
from app.patients.schemas import checked_reason
from app.patients.service import patient_to_change
from app.patients.standing import stage_participation
from app.patients.tables import Participation, Patient, Query, QueryStatus
from app.planning.result import Output


class QueryView(Output):
    """A question about something stored. While it is open, there is no advice."""

    model_config = ConfigDict(from_attributes=True)

    id: int
    code: QueryCode
    message: str
    status: QueryStatus
    entry_id: int | None
    """The entry in doubt. Correcting or voiding it closes the query."""
    proposes: Participation | None
    """What confirming it makes the patient's participation."""
    raised_by: str
    raised_at: dt.datetime
    closed_by: str | None
    closed_at: dt.datetime | None
    answer: str | None


def list_queries(session: Session, patient: Patient) -> list[QueryView]:
    """Open ones first, then the newest first."""
    query = select(Query).where(Query.patient_id == patient.id)
    query = query.order_by(Query.status != "open", Query.id.desc())
    found = session.scalars(query.execution_options(populate_existing=True))
    return [QueryView.model_validate(each) for each in found]


def answer_query(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    query_id: int,
    answer: Literal["confirmed", "rejected"],
    reason: str,
) -> QueryView:
    """Confirm that what is stored or reported is right, or reject what a file reported."""
    patient = patient_to_change(session, actor, code, subject_id)
    reason = checked_reason(reason)
    query = session.get(Query, query_id)
    if query is None or query.patient_id != patient.id:
        raise NotFound("This patient has no such query.")
    if query.status != "open":
        raise Stale(f"{query.closed_by} has closed this query already: it is {query.status}.")
    if answer == "rejected" and not query.proposes:
        raise Conflict("If the record is wrong, correct it. If it is right, confirm this query.")
    close_query(session, actor, patient.study, patient.subject_id, query, answer, reason)
    if answer == "confirmed" and query.proposes:
        stage_participation(session, actor, patient, query.proposes, reason)
    record_changed(session, actor, patient)
    session.commit()
    return QueryView.model_validate(query)
