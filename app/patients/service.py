"""Enrolling patients, changing their details, and putting them on hold."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.audit import trail
from app.errors import Conflict, NotFound, Stale
from app.paging import Page, Paging, paginate
from app.patients.changes import announce, record_changed
from app.patients.history import check_parameters
from app.patients.schemas import Explained, PatientDetails, Subject, check_subject_id
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.plans.tables import Plan
from app.studies.service import get_study, lock_study, study_to_change
from app.studies.tables import Study


def get_patient(session: Session, actor: Actor, code: str, subject_id: str) -> Patient:
    return _require(session, get_study(session, actor, code), subject_id)


def patient_to_change(session: Session, actor: Actor, code: str, subject_id: str) -> Patient:
    study = lock_study(session, study_to_change(session, actor, code))
    return _require(session, study, subject_id)


def save_patient(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    details: PatientDetails,
    *,
    version: int | None = None,
    reason: str = "",
) -> tuple[Patient, bool]:
    """Enrol or update, and say whether it was an enrolment.

    `version` is the one that the change is based on: 0 for a patient who must be new.
    """
    study = lock_study(session, study_to_change(session, actor, code))
    saved = stage_patient(session, actor, study, subject_id, details, version, reason)
    session.commit()
    return saved


def stage_patient(
    session: Session,
    actor: Actor,
    study: Study,
    subject_id: str,
    details: PatientDetails,
    version: int | None,
    reason: str = "",
) -> tuple[Patient, bool]:
    subject_id = validated(Subject, {"subject_id": subject_id}).subject_id
    patient = _find(session, study, subject_id)
    if patient and version == 0:
        raise Conflict("This subject id is enrolled in the study already.")
    if version and version != (patient.version if patient else 0):
        raise Stale(
            "Someone else changed this patient's details since you read them, so yours were not "
            "stored. Read them again, then repeat the change."
        )
    new = {name: getattr(details, name) for name in sorted(details.model_fields_set)}
    if "parameters" in new:
        new["parameters"] = details.parameters or Parameters()
        check_parameters(study, new["parameters"])
    if patient:
        _update(session, actor, patient, new, reason)
        return patient, False
    patient = Patient(study=study, subject_id=subject_id, **new)
    session.add(patient)
    audit(session, actor, "patient.enrolled", patient, new=new)
    record_changed(session, actor, patient)
    return patient, True


def set_hold(
    session: Session, actor: Actor, code: str, subject_id: str, *, on_hold: bool, reason: str
) -> Patient:
    patient = patient_to_change(session, actor, code, subject_id)
    stage_hold(session, actor, patient, on_hold=on_hold, reason=reason)
    session.commit()
    return patient


def stage_hold(
    session: Session, actor: Actor, patient: Patient, *, on_hold: bool, reason: str
) -> None:
    reason = validated(Explained, {"reason": reason}).reason
    hold_reason = reason if on_hold else None
    if hold_reason != patient.hold_reason:
        old, new = {"hold_reason": patient.hold_reason}, {"hold_reason": hold_reason}
        action = "patient.held" if on_hold else "patient.released"
        audit(session, actor, action, patient, old=old, new=new, reason=reason)
        patient.hold_reason = hold_reason
        announce(patient)
        record_changed(session, actor, patient)


def patient_plans(session: Session, patient: Patient, paging: Paging) -> Page[Plan]:
    query = select(Plan).where(Plan.patient_id == patient.id).order_by(Plan.sequence.desc())
    return paginate(session, query, paging)


def audit(session: Session, actor: Actor, action: str, patient: Patient, **what: Any) -> None:
    code = patient.study.code
    trail.record(session, actor, action, study=code, subject_id=patient.subject_id, **what)


def _update(
    session: Session, actor: Actor, patient: Patient, given: dict[str, Any], reason: str
) -> None:
    new = {name: value for name, value in given.items() if value != getattr(patient, name)}
    if not new:
        return
    old = {name: getattr(patient, name) for name in new}
    why = validated(Explained, {"reason": reason}).reason if reason else None
    audit(session, actor, "patient.changed", patient, old=old, new=new, reason=why)
    for name, value in new.items():
        setattr(patient, name, value)
    patient.version += 1
    record_changed(session, actor, patient)


def _find(session: Session, study: Study, subject_id: str) -> Patient | None:
    try:
        subject_id = check_subject_id(subject_id)
    except ValueError:
        return None
    query = select(Patient).where(Patient.study_id == study.id, Patient.subject_id == subject_id)
    return session.scalar(query.execution_options(populate_existing=True))


def _require(session: Session, study: Study, subject_id: str) -> Patient:
    patient = _find(session, study, subject_id)
    if patient is None:
        raise NotFound(
            f"Study {study.code} has no patient with this subject id. "
            "Check its case and leading zeros, or enrol the patient first."
        )
    return patient
