"""Enrolling patients and changing their details."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import Conflict, NotFound, Stale
from app.paging import Page, Paging, paginate
from app.patients.changes import audit, record_changed
from app.patients.drafts import ID_TAKEN, STUDY_CLOSED, Draft, taken_ids, with_similar_ids
from app.patients.history import check_parameters
from app.patients.readings import Reading
from app.patients.schemas import Enrolment, PatientDetails, check_subject_id, checked_reason
from app.patients.sites import stage_move
from app.patients.storing import live_entries, stage_drafts, stage_void, stage_weight
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.plans.queue import priority_for
from app.plans.tables import Plan
from app.studies.service import get_study, lock_study, study_to_change
from app.studies.sites import chosen_site
from app.studies.tables import Site, Study


def get_patient(session: Session, actor: Actor, code: str, subject_id: str) -> Patient:
    return _require(session, get_study(session, actor, code), subject_id)


def patient_to_change(session: Session, actor: Actor, code: str, subject_id: str) -> Patient:
    study = lock_study(session, study_to_change(session, actor, code))
    return _require(session, study, subject_id)


def patient_to_record(session: Session, actor: Actor, code: str, subject_id: str) -> Patient:
    """Lock the patient for what a nurse may do too: an entry, or a hold."""
    study = get_study(session, actor, code)
    actor.require_record()
    return _require(session, lock_study(session, study), subject_id)


def save_patient(
    session: Session,
    actor: Actor,
    code: str,
    subject_id: str,
    details: PatientDetails,
    *,
    version: int | None = None,
    reason: str = "",
    site: str | None = None,
) -> tuple[Patient, bool]:
    """Enrol or update, and say whether it was an enrolment.

    `version` is the one that the change is based on: 0 for a patient who must be new.
    `site` is the code of the site at which to enrol the patient, or to which to move them.
    """
    study = lock_study(session, study_to_change(session, actor, code))
    saved = stage_patient(session, actor, study, subject_id, details, version, reason, site)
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
    site: str | None = None,
) -> tuple[Patient, bool]:
    subject_id = validated(Enrolment, {"subject_id": subject_id}).subject_id
    patient = _find(session, study, subject_id)
    is_taken = patient is not None or bool(taken_ids(session, study, [subject_id]))
    if is_taken and version == 0:
        raise Conflict("This subject id is enrolled in the study already.")
    if is_taken and patient is None:
        raise NotFound(ID_TAKEN)
    if version and version != (patient.version if patient else 0):
        raise Stale(
            "Someone else changed this patient's details since you read them, so yours were not "
            "stored. Read them again, then repeat the change."
        )
    given = details.model_fields_set & PatientDetails.model_fields.keys()
    new = {name: getattr(details, name) for name in sorted(given)}
    if "parameters" in new:
        new["parameters"] = details.parameters or Parameters()
        check_parameters(study, new["parameters"])
    if "absences" in new:
        new["absences"] = details.absences or []
    if patient is None:
        return _enrol(
            session, actor, study, chosen_site(actor, study, site), subject_id, **new
        ), True
    if site and (destination := chosen_site(actor, study, site)) and destination != patient.site:
        stage_move(session, actor, patient, destination, checked_reason(reason) if reason else None)
        record_changed(session, actor, patient)
    stage_details(session, actor, patient, new, reason)
    return patient, False


def patient_plans(session: Session, patient: Patient, paging: Paging) -> Page[Plan]:
    query = select(Plan).where(Plan.patient_id == patient.id).order_by(Plan.sequence.desc())
    return paginate(session, query, paging)


def _enrol(
    session: Session, actor: Actor, study: Study, site: Site | None, subject_id: str, **details: Any
) -> Patient:
    if study.is_closed:
        raise Conflict(STUDY_CLOSED)
    draft = Draft(subject_id, (site or study).today(), site, details=details)
    if weight_kg := details.get("weight_kg"):
        draft.readings.append(Reading(draft.today, weight_kg=weight_kg))
    drafts = with_similar_ids(session, study, [draft])
    stage_drafts(session, actor, study, drafts, priority_for(session, actor))
    return _require(session, study, subject_id)


def _weigh(session: Session, actor: Actor, patient: Patient, reason: str | None) -> None:
    """Make the entries agree with a weight that was given among the details."""
    if patient.weight_kg:
        stage_weight(session, actor, patient, Reading(patient.today(), weight_kg=patient.weight_kg))
        return
    for entry in live_entries(session, patient):
        if entry.kind == "weight":
            stage_void(session, actor, entry, reason or "The weight was cleared.", "voided")


def stage_details(
    session: Session, actor: Actor, patient: Patient, given: dict[str, Any], reason: str
) -> None:
    new = {name: value for name, value in given.items() if value != getattr(patient, name)}
    if not new:
        return
    old = {name: getattr(patient, name) for name in new}
    why = checked_reason(reason) if reason else None
    audit(session, actor, "patient.changed", patient, old=old, new=new, reason=why)
    for name, value in new.items():
        setattr(patient, name, value)
    if "weight_kg" in new:
        _weigh(session, actor, patient, why)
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
