"""Enrolling patients and changing their details."""

from typing import Any

from sqlalchemy import select

from app.database import Session
from app.errors import Conflict, NotFound
from app.paging import Page, Paging, paginate
from app.patients.amendments import stage_move
from app.patients.changes import record_changed, require_version, stage_version
from app.patients.history import check_parameters
from app.patients.readings import Reading
from app.patients.schemas import Enrolment, PatientDetails, check_subject_id, optional_reason
from app.patients.storing import (
    ID_TAKEN,
    STUDY_CLOSED,
    Draft,
    live_entries,
    stage_drafts,
    stage_void,
    stage_weight,
    taken_ids,
    with_similar_ids,
)
from app.patients.tables import Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.plans.service import priority_for
from app.plans.tables import Plan
from app.studies.service import chosen_site, lock_study, lock_to_change
from app.studies.tables import Study


def get_patient(session: Session, study: Study, subject_id: str) -> Patient:
    patient = _find(session, study, subject_id)
    if patient is None:
        raise NotFound(
            f"Study {study.code} has no patient with this subject id. "
            "Check its case and leading zeros, or enrol the patient first."
        )
    return patient


def lock_patient(session: Session, patient: Patient) -> None:
    """Lock a patient's record for a clinician's change."""
    session.actor.require_write()
    lock_to_record(session, patient)


def lock_to_record(session: Session, patient: Patient) -> None:
    """Lock a patient's record for what a nurse may do too: an entry, or a hold."""
    session.actor.require_record()
    study, subject_id = patient.study, patient.subject_id
    lock_study(session, study)
    get_patient(session, study, subject_id)  # They may just have moved out of reach.


def save_patient(
    session: Session,
    study: Study,
    subject_id: str,
    details: PatientDetails,
    version: int | None = None,
    reason: str = "",
    site: str | None = None,
) -> tuple[Patient, bool]:
    """Enrol or update, and say whether it was an enrolment.

    `version` is the one that the change is based on: 0 for a patient who must be new.
    `site` is the code of the site at which to enrol the patient, or to which to move them.
    """
    lock_to_change(session, study)
    found = None if version == 0 else _find(session, study, subject_id)
    patient = found or stage_enrolment(session, study, subject_id, details, version, site)
    if found:
        require_version(version, patient.version, "this patient's details")
        new = _checked(study, details)
        if site and (chosen := chosen_site(session.actor, study, site)) and chosen != patient.site:
            stage_move(session, patient, chosen, optional_reason(reason))
            record_changed(session, patient)
        stage_details(session, patient, new, reason)
    session.commit()
    return patient, not found


def stage_enrolment(
    session: Session,
    study: Study,
    subject_id: str,
    details: PatientDetails,
    version: int | None,
    site_code: str | None,
) -> Patient:
    subject_id = validated(Enrolment, {"subject_id": subject_id}).subject_id
    if taken_ids(session, study, [subject_id]):
        if version == 0:
            raise Conflict("This subject id is enrolled in the study already.")
        raise NotFound(ID_TAKEN)
    require_version(version, 0, "this patient's details")
    new, site = _checked(study, details), chosen_site(session.actor, study, site_code)
    if study.is_closed:
        raise Conflict(STUDY_CLOSED)
    draft = Draft(subject_id, (site or study).today(), site, details=new)
    if details.weight_kg:
        draft.readings.append(Reading(draft.today, weight_kg=details.weight_kg))
    stage_drafts(session, study, with_similar_ids(session, study, [draft]), priority_for(session))
    return get_patient(session, study, subject_id)


def patient_plans(session: Session, patient: Patient, paging: Paging) -> Page[Plan]:
    query = select(Plan).where(Plan.patient_id == patient.id).order_by(Plan.sequence.desc())
    return paginate(session, query, paging)


def _checked(study: Study, details: PatientDetails) -> dict[str, Any]:
    """Return the details that were sent, as they are stored."""
    given = details.model_fields_set & PatientDetails.model_fields.keys()
    cleared = {"parameters": Parameters(), "absences": []}
    new = {name: getattr(details, name) or cleared.get(name) for name in sorted(given)}
    if details.parameters:
        check_parameters(study, details.parameters)
    return new


def _weigh(session: Session, patient: Patient, reason: str | None) -> None:
    """Make the entries agree with a weight that was given among the details."""
    if patient.weight_kg:
        stage_weight(session, patient, Reading(patient.today(), weight_kg=patient.weight_kg))
        return
    for entry in live_entries(session, patient):
        if entry.kind == "weight":
            stage_void(session, entry, reason or "The weight was cleared.", "voided")


def stage_details(session: Session, patient: Patient, given: dict[str, Any], reason: str) -> None:
    new = stage_version(session, "patient.changed", patient, given, reason)
    if "weight_kg" in new:
        _weigh(session, patient, optional_reason(reason))
    if new:
        record_changed(session, patient)


def _find(session: Session, study: Study, subject_id: str) -> Patient | None:
    try:
        subject_id = check_subject_id(subject_id)
    except ValueError:
        return None
    query = select(Patient).where(Patient.study_id == study.id, Patient.subject_id == subject_id)
    return session.scalar(query.execution_options(populate_existing=True))
