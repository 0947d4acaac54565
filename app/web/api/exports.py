"""Routes for programs only: the drug need as JSON, and CDS Hooks."""

from fastapi import APIRouter

from app.exports.cds import ehr_ids, service
from app.exports.drug_need import DrugNeed, export_drug_need
from app.web.context import PatientContext, StudyContext

router = APIRouter(prefix="/studies/{code}")


@router.get("/drug-need", tags=["Exports"])
def get_drug_need(ctx: StudyContext, site: str = "") -> DrugNeed:
    """Get the expected need for IL-7 by month, in the study or at one `site`."""
    return export_drug_need(ctx.session, ctx.study, "json", site)


@router.get("/cds-services", tags=["CDS Hooks"])
def discover_cds_services(ctx: StudyContext) -> service.CdsServices:
    """List the CDS Hooks services. The base URL is the study's. Send a token or a signed JWT."""
    return service.discover(ctx.session, ctx.study)


@router.post(f"/cds-services/{service.SERVICE_ID}", tags=["CDS Hooks"])
def call_cds_service(ctx: StudyContext, call: service.HookCall) -> service.Cards:
    """Get the patient's next step as a card. It only reads, so a monitor may call it."""
    return service.patient_view(ctx.session, ctx.study, call, ctx.origin)


@router.get("/patients/{subject_id}/ehr-ids", tags=["CDS Hooks"])
def list_ehr_ids(ctx: PatientContext) -> ehr_ids.EhrIds:
    """List the ids by which EHRs know this patient."""
    return ehr_ids.list_ehr_ids(ctx.session, ctx.patient)


@router.put("/patients/{subject_id}/ehr-ids", tags=["CDS Hooks"])
def put_ehr_id(ctx: PatientContext, link: ehr_ids.EhrLink) -> ehr_ids.EhrIds:
    """Link, change or remove the patient's id in one EHR. Other EHRs' ids stay."""
    ehr_ids.set_ehr_id(ctx.session, ctx.patient, link, ctx.request.app.state.cds_clients)
    return ehr_ids.list_ehr_ids(ctx.session, ctx.patient)
