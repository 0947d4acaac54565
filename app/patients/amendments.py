"""Amending or closing a study, on which every one of its patients' plans depends."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.errors import Conflict, InvalidInput, Stale
from app.patients.changes import withdraw_advice
from app.patients.history import check_parameters
from app.patients.schemas import checked_reason
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters, Population
from app.plans.queue import Priority
from app.studies.schemas import NewStudy, StudyChange
from app.studies.service import keep_version, lock_study, study_to_amend
from app.studies.tables import Study, StudyVersion
from solver.model import EXTENDED


def change_study(
    session: Session,
    actor: Actor,
    code: str,
    change: StudyChange,
    *,
    version: int | None = None,
    reason: str = "",
) -> Study:
    """Save the change as a new version. Injections already given keep their own protocol."""
    study = lock_study(session, study_to_amend(session, actor, code))
    if version not in (None, study.version):
        raise Stale(
            "Someone else changed this study's settings since you read them, so yours were not "
            "stored. Read them again, then repeat the change."
        )
    _, new = amended(session, study, change)
    if new:
        why = checked_reason(reason) if reason else None
        patient_ids = _patient_ids(session, study)
        old = {name: getattr(study, name) for name in new}
        trail.record(session, actor, "study.changed", study=code, old=old, new=new, reason=why)
        if "protocol" in new and patient_ids:
            session.get_one(StudyVersion, (study.id, study.version)).protocol_ended_at = clock.now()
        for name, value in new.items():
            setattr(study, name, value)
        study.version += 1
        keep_version(session, actor, study, why)
        if changes_plans(new):
            withdraw_advice(session, actor, study, patient_ids, Priority.COHORT)
    session.commit()
    return study


def amended(session: Session, study: Study, change: StudyChange) -> tuple[NewStudy, dict[str, Any]]:
    """Return the settings as the change would leave them, and those of them that differ."""
    before = NewStudy.model_validate(study, from_attributes=True)
    given, kept = change.model_dump(exclude_unset=True), before.model_dump()
    sent = given.get("population") or {}
    if before.population.fitted_to and given.get("model", before.model) != before.model:
        # One model's fit says nothing of the parts that only the other has, or lacks.
        for name in (*(row.key for row in EXTENDED), "fitted_to"):
            if kept["population"].pop(name) == sent.get(name):
                sent.pop(name, None)
    after = validated(NewStudy, _merged(kept, given))
    untouched = before.population.with_effects(after.protocol.injections_per_cycle)
    after = after.model_copy(update={"population": _marked(after.population, untouched, sent)})
    new = {name: value for name, value in after if value != getattr(before, name)}
    if new:
        _check_patients(session, study, after)
    return after, new


def _marked(after: Population, before: Population, sent: dict[str, Any]) -> Population:
    """Set `fitted_to` and `held`. An edit clears them, so that no typed value passes for fitted."""
    is_edited = after.model_copy(update={"held": before.held}) != before
    marks = ({} if is_edited else dict(before)) | sent
    fitted_to = marks.get("fitted_to")
    held = marks.get("held", []) if fitted_to else []
    return after.model_copy(update={"fitted_to": fitted_to, "held": held})


def changes_plans(new: dict[str, Any]) -> bool:
    return bool(new.keys() - {"name"})


def set_closure(session: Session, actor: Actor, code: str, *, closed: bool, reason: str) -> Study:
    """Close the study, which takes every patient off study, or reopen it."""
    study = lock_study(session, study_to_amend(session, actor, code))
    reason = checked_reason(reason)
    if closed != study.is_closed:
        study.closed_reason = reason if closed else None
        action = "study.closed" if closed else "study.reopened"
        trail.record(session, actor, action, study=code, reason=reason)
        withdraw_advice(session, actor, study, _patient_ids(session, study), Priority.COHORT)
    session.commit()
    return study


def _patient_ids(session: Session, study: Study) -> Sequence[int]:
    return session.scalars(select(Patient.id).where(Patient.study_id == study.id)).all()


def _merged(kept: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Apply a JSON merge patch. A part that is null is dropped, and so takes its defaults."""
    merged = kept | given
    for name, value in given.items():
        if isinstance(kept.get(name), dict):
            merged[name] = {} if value is None else _merged(kept[name], value)
    return merged


def _check_patients(session: Session, study: Study, settings: NewStudy) -> None:
    """Refuse settings that some patient's own parameters do not fit."""
    query = select(Patient.subject_id, Patient.parameters)
    patients = session.execute(query.where(Patient.study_id == study.id)).all()
    none = Parameters()
    for subject_id, parameters in patients:
        try:
            if parameters != none:
                check_parameters(settings, parameters)
        except InvalidInput as error:
            raise Conflict(
                f"These settings do not fit the parameters supplied for {subject_id}. "
                f"{error.errors[0].message}"
            ) from None
