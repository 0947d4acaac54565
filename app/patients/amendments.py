"""Amending or closing a study, on which every one of its patients' plans depends."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import select

from app import clock
from app.audit import trail
from app.database import Session
from app.errors import Conflict, InvalidInput
from app.patients.changes import require_version, stage_version, withdraw_advice
from app.patients.history import check_parameters
from app.patients.schemas import checked_reason, optional_reason
from app.patients.tables import Patient
from app.planning.fields import merge_patch, validated
from app.planning.parameters import Parameters, Population
from app.plans.service import Priority
from app.studies.schemas import NewStudy, StudyChange
from app.studies.service import keep_version, lock_to_amend
from app.studies.tables import Study, StudyVersion
from solver.model import EXTENDED


def change_study(
    session: Session,
    study: Study,
    change: StudyChange,
    version: int | None = None,
    reason: str = "",
) -> None:
    """Save the change as a new version. Injections already given keep their own protocol."""
    lock_to_amend(session, study)
    require_version(version, study.version, "this study's settings")
    present = session.get_one(StudyVersion, (study.id, study.version))
    _, new = amended(session, study, change)
    if stage_version(session, "study.changed", study, new, reason):
        patient_ids = _patient_ids(session, study)
        if "protocol" in new and patient_ids:
            present.protocol_ended_at = clock.now()
        keep_version(session, study, optional_reason(reason))
        if changes_plans(new):
            withdraw_advice(session, study, patient_ids, Priority.COHORT)
    session.commit()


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
    after = validated(NewStudy, merge_patch(kept, given))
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


def set_closure(session: Session, study: Study, *, closed: bool, reason: str) -> None:
    """Close the study, which takes every patient off study, or reopen it."""
    lock_to_amend(session, study)
    reason = checked_reason(reason)
    if closed != study.is_closed:
        study.closed_reason = reason if closed else None
        action = "study.closed" if closed else "study.reopened"
        trail.record(session, action, study, reason=reason)
        withdraw_advice(session, study, _patient_ids(session, study), Priority.COHORT)
    session.commit()


def _patient_ids(session: Session, study: Study) -> Sequence[int]:
    return session.scalars(select(Patient.id).where(Patient.study_id == study.id)).all()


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
