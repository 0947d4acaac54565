"""Routes for files that other systems read. They are served both as pages and in the API."""

from fastapi import APIRouter, Response

from app.exports.downloads import export_plan
from app.exports.drug_need import drug_need_csv, export_drug_need
from app.exports.event_table import export_events
from app.exports.fhir import render_bundle
from app.exports.ical import render_calendar
from app.exports.schedules import export_schedules
from app.web.attachments import CalendarFile, CsvFile, FhirFile
from app.web.context import Context, StudyContext

router = APIRouter(tags=["Exports"])


@router.get("/plans/{plan_id}/schedule.ics", response_class=CalendarFile)
def download_calendar(ctx: Context, plan_id: str) -> Response:
    """An all-day event for each injection. A patient's next plan updates or cancels each one."""
    return CalendarFile.of(export_plan(*ctx.caller, plan_id, "ics", render_calendar))


@router.get(
    "/plans/{plan_id}/fhir.json",
    response_class=FhirFile,
    responses={200: {"content": {FhirFile.media_type: {"schema": {"type": "object"}}}}},
)
def download_fhir_bundle(ctx: Context, plan_id: str) -> Response:
    """A FHIR R4 bundle: a CarePlan and MedicationRequests, which replace those sent before."""
    return FhirFile.of(export_plan(*ctx.caller, plan_id, "fhir", render_bundle))


@router.get("/studies/{code}/schedules.csv", response_class=CsvFile)
def download_study_schedules(ctx: StudyContext) -> Response:
    """Every patient's planned injections. One with none gets a row whose `status` says why."""
    return CsvFile.of(export_schedules(*ctx.for_study))


@router.get("/studies/{code}/events.csv", response_class=CsvFile)
def download_event_table(ctx: StudyContext) -> Response:
    """Every count and injection, as an event table for NONMEM or Monolix."""
    return CsvFile.of(export_events(*ctx.for_study))


@router.get("/studies/{code}/drug-need.csv", response_class=CsvFile)
def download_drug_need(ctx: StudyContext, site: str = "") -> Response:
    """Download the expected need for IL-7 by month, in the study or at one `site`."""
    return CsvFile.of(drug_need_csv(ctx.code, export_drug_need(*ctx.for_study, "csv", site)))
