"""Which subject an EHR means by its patient id. Each link is made by a person, and audited."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement, select

from app.audit import trail
from app.database import Session
from app.errors import Conflict, InvalidInput
from app.exports.cds.clients import CdsClient
from app.exports.cds.tables import EhrId
from app.patients.service import lock_patient
from app.patients.tables import Patient
from app.planning.fields import Input, Label
from app.planning.result import Output
from app.studies.tables import Study


def _fhir_id(value: str) -> str:
    """Return a FHIR id, whether or not it came as the reference `Patient/id`."""
    return value.strip().removeprefix("Patient/")


def _not_blank(value: str) -> str:
    if not _fhir_id(value):
        raise ValueError("Give the EHR's id for the patient, or null to remove it.")
    return _fhir_id(value)


class EhrLink(Input):
    ehr: Annotated[Label, Field(min_length=1)]
    """The name of a client in IL7_CDS_CLIENTS."""
    patient_id: Annotated[Label, AfterValidator(_not_blank)] | None
    """What that EHR sends as `context.patientId`. Null removes the link."""


class EhrIds(Output):
    ehr_ids: dict[str, str]
    """The patient's id in each EHR, by the EHR's name."""


def list_ehr_ids(session: Session, patient: Patient) -> EhrIds:
    links = session.scalars(select(EhrId).where(EhrId.patient_id == patient.id).order_by(EhrId.ehr))
    return EhrIds(ehr_ids={link.ehr: link.value for link in links})


def set_ehr_id(
    session: Session, patient: Patient, link: EhrLink, clients: Sequence[CdsClient]
) -> None:
    lock_patient(session, patient)
    stored = session.get(EhrId, (patient.id, link.ehr))
    before = stored.value if stored else None
    if link.patient_id is None:
        if stored:
            session.delete(stored)
    elif link.patient_id != before:
        _require_client(patient.study, link.ehr, clients)
        taken = select(EhrId.patient_id).where(*_link(patient.study, link.ehr, link.patient_id))
        if session.connection().scalar(taken):  # At any site, within reach or not.
            raise Conflict("This id is linked to another subject of the study. Remove that first.")
        ids = {"patient_id": patient.id, "study_id": patient.study_id}
        session.merge(EhrId(**ids, ehr=link.ehr, value=link.patient_id))
    if link.patient_id != before:
        action = "ehr_id.linked" if link.patient_id else "ehr_id.unlinked"
        old = {"ehr": link.ehr, "patient_id": before} if before else None
        trail.record(session, action, patient, old=old, new=link.model_dump())
    session.commit()


def linked_patient(session: Session, study: Study, ehr: str, ehr_id: str) -> Patient | None:
    if not ehr_id.isprintable():
        return None
    link = _link(study, ehr, ehr_id)
    return session.scalar(select(Patient).join(EhrId, EhrId.patient_id == Patient.id).where(*link))


def _link(study: Study, ehr: str, ehr_id: str) -> tuple[ColumnElement[bool], ...]:
    return EhrId.study_id == study.id, EhrId.ehr == ehr, EhrId.value == _fhir_id(ehr_id)


def _require_client(study: Study, ehr: str, clients: Sequence[CdsClient]) -> None:
    names = [client.name for client in clients if client.serves(study.code)]
    if ehr not in names:
        known = ", ".join(names) or "none"
        message = f"Name a client that IL7_CDS_CLIENTS lists for this study. It lists: {known}."
        raise InvalidInput.at("ehr", message)
