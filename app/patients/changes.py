"""What follows any change: old plans are superseded, a new one is queued, and the feed moves on.

All of it happens in the change's own transaction and under `lock_study`, with a few statements for
each batch of patients. It is never refused: the queue's limit is for plans that are asked for.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from sqlalchemy import ColumnElement, and_, insert, select, update
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.patients.tables import Entry, Patient
from app.plans.queue import Priority, priority_for
from app.plans.tables import Plan, new_id
from app.studies.tables import Study

Item = TypeVar("Item")
BATCH = 2_000
_IS_OPEN = and_(Plan.status == "queued", Plan.as_of.is_(None))
_UNSYNCHRONISED = {"synchronize_session": False}


def batches(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    return (items[start : start + BATCH] for start in range(0, len(items), BATCH))


def record_changed(session: Session, actor: Actor, patient: Patient) -> None:
    session.flush()
    records_changed(session, actor, patient.study, [patient.id], priority_for(session, actor))


def records_changed(
    session: Session, actor: Actor, study: Study, patient_ids: Sequence[int], priority: Priority
) -> None:
    last_count = (
        select(Entry)
        .where(Entry.patient_id == Patient.id, Entry.voided_at.is_(None), Entry.cd4.is_not(None))
        .order_by(Entry.date.desc(), Entry.id.desc())
        .limit(1)
    )
    forget_advice = update(Patient).values(
        due_on=None,
        count_due_on=None,
        warning_count=0,
        last_cd4=last_count.with_only_columns(Entry.cd4).scalar_subquery(),
        last_cd4_on=last_count.with_only_columns(Entry.date).scalar_subquery(),
    )
    for ids in batches(patient_ids):
        session.execute(forget_advice.where(Patient.id.in_(ids)), execution_options=_UNSYNCHRONISED)
        _supersede(session, Plan.patient_id.in_(ids) & Plan.other_date)
    plan_again(session, actor, study, patient_ids, priority)


def plan_again(
    session: Session, actor: Actor, study: Study, patient_ids: Sequence[int], priority: Priority
) -> None:
    """A plan that has yet to read the record will see the change, so it serves as the new one."""
    states = select(
        *(Patient.id, Patient.subject_id, Patient.parameters, Patient.last_cd4),
        *(Patient.plan_id, Patient.plan_count, _IS_OPEN.label("is_open")),
    ).outerjoin(Patient.plan)
    asked = {
        "study_id": study.id,
        "priority": priority.value,
        "requester": actor.key,
        "requested_by": actor.name,
        "created_at": clock.now(),
    }
    for ids in batches(patient_ids):
        replaced, kept, plans, patients = [], [], [], []
        for patient in session.execute(states.where(Patient.id.in_(ids)).order_by(Patient.id)):
            plan_id, count = None, patient.plan_count
            own = patient.parameters
            can_be_planned = patient.last_cd4 is not None or None not in (own.lambda_, own.rho)
            if can_be_planned and patient.is_open:
                kept.append(patient.plan_id)
                continue
            if patient.plan_id:
                replaced.append(patient.plan_id)
            if can_be_planned:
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
