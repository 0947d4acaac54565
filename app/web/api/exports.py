"""Routes for programs only: the drug need as JSON, and CDS Hooks."""

from fastapi import APIRouter, Request

from app.exports.cds import ehr_ids, service
from app.exports.drug_need import DrugNeed, export_drug_need
from app.web.cds_access import site_of
from app.web.dependencies import CurrentActor, DbSession

router = APIRouter(prefix="/studies/{code}")


@router.get("/drug-need", tags=["Exports"])
def get_drug_need(session: DbSession, actor: CurrentActor, code: str) -> DrugNeed:
    """The expected need for IL-7 by month, and whom it leaves out."""
    return export_drug_need(session, actor, code, "json")


@router.get("/cds-services", tags=["CDS Hooks"])
def discover_cds_services(
    session: DbSession, actor: CurrentActor, code: str
) -> service.CdsServices:
    """CDS Hooks discovery. The client's base URL is the study's. Takes a token or a signed JWT."""
    return service.discover(session, actor, code)


@router.post(f"/cds-services/{service.SERVICE_ID}", tags=["CDS Hooks"])
def call_cds_service(
    session: DbSession, actor: CurrentActor, code: str, call: service.HookCall, request: Request
) -> service.Cards:
    """The patient's next step as a card. It only reads, so a monitor may call it."""
    return service.patient_view(session, actor, code, call, site_of(request))


@router.get("/patients/{subject_id}/ehr-ids", tags=["CDS Hooks"])
def list_ehr_ids(
    session: DbSession, actor: CurrentActor, code: str, subject_id: str
) -> ehr_ids.EhrIds:
    """The ids by which EHRs know this patient."""
    return ehr_ids.list_ehr_ids(session, actor, code, subject_id)


@router.put("/patients/{subject_id}/ehr-ids", tags=["CDS Hooks"])
def put_ehr_id(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    subject_id: str,
    link: ehr_ids.EhrLink,
    request: Request,
) -> ehr_ids.EhrIds:
    """Link, change or remove the patient's id in one EHR. Other EHRs' ids stay."""
    ehr_ids.set_ehr_id(session, actor, code, subject_id, link, request.app.state.cds_clients)
    return ehr_ids.list_ehr_ids(session, actor, code, subject_id)
