"""Routes for programs only: the drug need as JSON, and CDS Hooks."""

from fastapi import APIRouter, Request

from app.exports import cds_hooks
from app.exports.drug_need import DrugNeed, export_drug_need
from app.web.dependencies import CurrentActor, DbSession

router = APIRouter(prefix="/studies/{code}")


@router.get("/drug-need", tags=["Exports"])
def get_drug_need(session: DbSession, actor: CurrentActor, code: str) -> DrugNeed:
    """The expected need for IL-7 by month, and whom it leaves out."""
    return export_drug_need(session, actor, code, "json")


@router.get("/cds-services", tags=["CDS Hooks"])
def discover_cds_services(
    session: DbSession, actor: CurrentActor, code: str
) -> cds_hooks.CdsServices:
    """CDS Hooks discovery. The client's base URL is the study's."""
    return cds_hooks.discover(session, actor, code)


@router.post(f"/cds-services/{cds_hooks.SERVICE_ID}", tags=["CDS Hooks"])
def call_cds_service(
    session: DbSession, actor: CurrentActor, code: str, call: cds_hooks.HookCall, request: Request
) -> cds_hooks.Cards:
    """The patient's next decision as a card. It only reads, so a monitor may call it."""
    site = request.app.state.settings.public_url or str(request.base_url)
    return cds_hooks.patient_view(session, actor, code, call, site)
