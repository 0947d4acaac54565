"""An override is of one injection: recording that injection ends it, and voiding it reopens it."""

import datetime as dt
from collections.abc import Sequence

from sqlalchemy import or_, select

from app.audit import trail
from app.database import Session
from app.patients.tables import Entry, Override, Patient
from app.planning.request import Injection
from app.studies.tables import Study

_REOPENED = "The injection that ended it is no longer in the record."


def add_override(session: Session, patient: Patient, reason: str, order: Injection | None) -> None:
    given = _injection_dates(session, patient.id)
    override = Override.placed(patient, session.actor, reason)
    override.first_date = max([patient.today(), *(day + dt.timedelta(days=1) for day in given)])
    override.injections_before = len(given)
    if order:
        override.order_date, override.order_dose = order.date, order.dose
        override.last_injection_on = max(given, default=None)
    session.add(override)


def update_overrides(session: Session, study: Study, patient_ids: Sequence[int]) -> None:
    """Make a batch of patients' overrides match their injections. One that a person ended stays."""
    query = select(Override, Patient.subject_id).join(Patient, Override.patient_id == Patient.id)
    query = query.where(
        Patient.id.in_(patient_ids), or_(Override.ended_at.is_(None), Override.ended_by_injection)
    )
    for override, subject_id in session.execute(query).all():
        given = _injection_dates(session, override.patient_id)
        is_given = any(day >= override.first_date for day in given)
        # An earlier injection whose date is corrected is not a further one.
        is_further = len(given) > override.injections_before
        if override.ended_by_injection and not is_given:
            action, reason = "override.reopened", _REOPENED
            override.ended_at = override.ended_by = override.end_reason = None
        elif not override.ended_at and is_given and is_further:
            action, reason = "override.ended", "The injection is recorded."
            override.end(session.actor, reason)
        else:
            continue
        override.ended_by_injection = is_given
        old = {"override": override.reason}
        trail.record(session, action, study, subject_id=subject_id, old=old, reason=reason)
    session.flush()


def _injection_dates(session: Session, patient_id: int) -> Sequence[dt.date]:
    live = (Entry.patient_id == patient_id, Entry.kind == "injection", Entry.voided_at.is_(None))
    return session.scalars(select(Entry.date).where(*live)).all()
