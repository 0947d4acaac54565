"""What follows any change to a record.

Queries and overrides are brought up to date, old plans are superseded, a new one is queued, and the
feed moves on.

All of it happens in the change's own transaction and under `lock_study`, with a few statements for
each batch of patients. It is never refused: the queue's limit is for plans that are asked for.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, ScalarSelect, and_, case, insert, select, update
from sqlalchemy.orm import QueryableAttribute

from app import clock
from app.audit import trail
from app.database import Session, new_id
from app.errors import Stale
from app.patients.doubts import Doubt
from app.patients.overrides import update_overrides
from app.patients.queries import update_queries
from app.patients.schemas import optional_reason
from app.patients.tables import Entry, Patient
from app.plans.service import Priority, priority_for
from app.plans.tables import Plan
from app.studies.tables import Site, Study

T = TypeVar("T")
BATCH = 2_000
_IS_OPEN = and_(Plan.status == "queued", Plan.as_of.is_(None))
_UNSYNCHRONISED = {"synchronize_session": False}


def batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[start : start + BATCH] for start in range(0, len(items), BATCH))


def require_version(read: int | None, present: int, what: str) -> None:
    """Refuse a change that is based on a version which is no longer the present one."""
    if read not in (None, present):
        raise Stale(
            f"Someone else changed {what} since you read them, so yours were not stored. "
            "Read them again, then repeat the change."
        )


def stage_version(
    session: Session, action: str, row: Study | Site | Patient, values: dict[str, Any], reason: str
) -> dict[str, Any]:
    """Give a row the values that differ from its own, as a new version, and return those."""
    new = {name: value for name, value in values.items() if value != getattr(row, name)}
    if new:
        old = {name: getattr(row, name) for name in new}
        trail.record(session, action, row, old=old, new=new, reason=optional_reason(reason))
        for name, value in new.items():
            setattr(row, name, value)
        row.version += 1
    return new


def record_changed(session: Session, patient: Patient) -> None:
    session.flush()
    records_changed(session, patient.study, [patient.id], priority_for(session))


def records_changed(
    session: Session,
    study: Study,
    patient_ids: Sequence[int],
    priority: Priority,
    raised: Mapping[int, Sequence[Doubt]] | None = None,
) -> None:
    """Bring all up to date. `raised` holds, by patient, doubts that the records do not show."""
    weight = _newest(Entry.weight_kg, of=Entry.weight_kg)
    # A patient who is not in the feed yet is being enrolled, and stays at the first version.
    is_reweighed = and_(Patient.weight_kg.is_distinct_from(weight), Patient.feed_position > 0)
    copy_newest = update(Patient).values(
        last_cd4=_newest(Entry.cd4, of=Entry.cd4),
        last_cd4_on=_newest(Entry.date, of=Entry.cd4),
        weight_kg=weight,
        weighed_on=_newest(Entry.date, of=Entry.weight_kg),
        version=Patient.version + case((is_reweighed, 1), else_=0),
    )
    for ids in batches(patient_ids):
        session.execute(copy_newest.where(Patient.id.in_(ids)), execution_options=_UNSYNCHRONISED)
        update_queries(session, study, ids, raised or {})
        update_overrides(session, study, ids)
    withdraw_advice(session, study, patient_ids, priority)


def withdraw_advice(
    session: Session, study: Study, patient_ids: Sequence[int], priority: Priority
) -> None:
    """Supersede all of these patients' plans, and plan again for those on study."""
    forget = update(Patient).values(
        due_on=None, count_due_on=None, result_due_on=None, warning_count=0, awaits_review=False
    )
    for ids in batches(patient_ids):
        session.execute(forget.where(Patient.id.in_(ids)), execution_options=_UNSYNCHRONISED)
        _supersede(session, Plan.patient_id.in_(ids) & Plan.other_date)
    plan_again(session, study, patient_ids, priority)


def _newest(column: QueryableAttribute[Any], of: QueryableAttribute[Any]) -> ScalarSelect[Any]:
    """Select a column of the patient's newest live entry that has a value in `of`."""
    query = select(column).where(
        Entry.patient_id == Patient.id, Entry.voided_at.is_(None), of.is_not(None)
    )
    return query.order_by(Entry.date.desc(), Entry.id.desc()).limit(1).scalar_subquery()


def plan_again(
    session: Session, study: Study, patient_ids: Sequence[int], priority: Priority
) -> None:
    """Queue a new plan for each patient who can have one.

    A plan that has yet to read the record will see the change, so it serves as the new one.
    """
    states = select(
        *(Patient.id, Patient.subject_id, Patient.parameters, Patient.last_cd4),
        Patient.participation,
        *(Patient.plan_id, Patient.plan_count, _IS_OPEN.label("is_open")),
    ).outerjoin(Patient.plan)
    asked = {
        "study_id": study.id,
        "priority": priority.value,
        "requester": session.actor.key,
        "requested_by": session.actor.name,
        "created_at": clock.now(),
    }
    is_running = not study.is_closed
    for ids in batches(patient_ids):
        replaced: list[str] = []
        kept: list[str] = []
        plans, patients = [], []
        for patient in session.execute(states.where(Patient.id.in_(ids)).order_by(Patient.id)):
            plan_id, count = None, patient.plan_count
            own = patient.parameters
            has_enough = patient.last_cd4 is not None or None not in (own.lambda_, own.rho)
            can_be_planned = has_enough and patient.participation == "active" and is_running
            is_kept = can_be_planned and patient.is_open
            if patient.plan_id:
                (kept if is_kept else replaced).append(patient.plan_id)
            if is_kept:
                plan_id = patient.plan_id
            elif can_be_planned:
                plan_id, count = new_id(), count + 1
                whose = {"patient_id": patient.id, "subject_id": patient.subject_id}
                plans.append(asked | whose | {"id": plan_id, "sequence": count})
            patients.append(
                {"id": patient.id, "plan_id": plan_id, "plan_count": count, "refresh_on": None}
                | {"feed_position": study.next_feed_position()}
            )
        if replaced:
            _supersede(session, Plan.id.in_(replaced))
        if kept:
            hasten = update(Plan).where(Plan.id.in_(kept), Plan.priority > priority.value)
            session.execute(
                hasten.values(priority=priority.value), execution_options=_UNSYNCHRONISED
            )
        if plans:
            session.connection().execute(insert(Plan), plans)
        if patients:
            session.execute(update(Patient), patients, execution_options=_UNSYNCHRONISED)
    session.flush()
    session.expire_all()


def announce(patient: Patient) -> None:
    """Put the patient at the end of the study's feed."""
    patient.feed_position = patient.study.next_feed_position()


def _supersede(session: Session, which: ColumnElement[bool]) -> None:
    plans = update(Plan).where(Plan.superseded_at.is_(None), which)
    session.execute(plans.values(superseded_at=clock.now()), execution_options=_UNSYNCHRONISED)
