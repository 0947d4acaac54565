"""Changing a study's settings, on which every one of its patients' plans depends."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.audit import trail
from app.errors import Conflict, InvalidInput, Stale
from app.patients.changes import records_changed
from app.patients.history import check_parameters
from app.patients.schemas import Explained
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.plans.queue import Priority
from app.studies.schemas import NewStudy, StudyChange
from app.studies.service import lock_study, study_to_change
from app.studies.tables import Study


def change_study(
    session: Session,
    actor: Actor,
    code: str,
    change: StudyChange,
    *,
    version: int | None = None,
    reason: str = "",
) -> Study:
    study = lock_study(session, study_to_change(session, actor, code))
    if version not in (None, study.version):
        raise Stale(
            "Someone else changed this study's settings since you read them, so yours were not "
            "stored. Read them again, then repeat the change."
        )
    before = NewStudy(**{name: getattr(study, name) for name in NewStudy.model_fields})
    given = change.model_dump(exclude_unset=True)
    after = validated(NewStudy, _merged(before.model_dump(), given))
    new = {name: value for name, value in after if value != getattr(before, name)}
    if new:
        why = validated(Explained, {"reason": reason}).reason if reason else None
        patient_ids = _check_patients(session, study, after)
        old = {name: getattr(before, name) for name in new}
        trail.record(session, actor, "study.changed", study=code, old=old, new=new, reason=why)
        for name, value in new.items():
            setattr(study, name, value)
        study.version += 1
        if new.keys() != {"name"}:
            records_changed(session, actor, study, patient_ids, Priority.COHORT)
    session.commit()
    return study


def _merged(kept: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    return kept | {
        name: _merged(kept[name], value) if isinstance(value, dict) else value
        for name, value in given.items()
    }


def _check_patients(session: Session, study: Study, settings: NewStudy) -> list[int]:
    """Every patient's id, if each one's own parameters still fit the new settings."""
    query = select(Patient.id, Patient.subject_id, Patient.parameters)
    patients = session.execute(query.where(Patient.study_id == study.id)).all()
    none = Parameters()
    for _, subject_id, parameters in patients:
        try:
            if parameters != none:
                check_parameters(settings, parameters)
        except InvalidInput as error:
            raise Conflict(
                f"These settings do not fit the parameters supplied for {subject_id}. "
                f"{error.errors[0].message}"
            ) from None
    return [patient.id for patient in patients]
