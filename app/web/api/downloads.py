"""Routes for files. They are served both as pages and in the API."""

from functools import partial

from fastapi import APIRouter, Response

from app.exports.downloads import export_plan
from app.exports.drug_need import drug_need_csv
from app.exports.fhir import render_bundle
from app.exports.ical import render_calendar
from app.exports.pdf import Paper, render_pdf
from app.exports.schedules import export_events, export_schedules, render_csv
from app.exports.visits import render_visits
from app.web.context import Context, StudyContext
from app.web.responses import CalendarFile, CsvFile, FhirFile, PdfFile

router = APIRouter(tags=["Exports"])


@router.get("/plans/{plan_id}/schedule.pdf", response_class=PdfFile)
def download_report(ctx: Context, plan_id: str, paper: Paper = "a4") -> Response:
    """Download the report for the patient's file, as PDF/A. The plan must be done."""
    return PdfFile.of(export_plan(ctx.session, plan_id, "pdf", partial(render_pdf, paper=paper)))


@router.get("/plans/{plan_id}/visits.pdf", response_class=PdfFile)
def download_visits(ctx: Context, plan_id: str, paper: Paper = "a4") -> Response:
    """Download a page to hand to the patient. It has visits only if the plan is current advice."""
    file = export_plan(ctx.session, plan_id, "visits", partial(render_visits, paper=paper))
    return PdfFile.of(file._replace(name=f"visits {file.name}"))


@router.get("/plans/{plan_id}/schedule.csv", response_class=CsvFile)
def download_schedule(ctx: Context, plan_id: str) -> Response:
    """Download a row for each planned injection. Act only on one whose `status` is `advice`."""
    return CsvFile.of(export_plan(ctx.session, plan_id, "csv", render_csv))


@router.get("/plans/{plan_id}/schedule.ics", response_class=CalendarFile)
def download_calendar(ctx: Context, plan_id: str) -> Response:
    """Download an all-day event for each injection. The next plan updates or cancels each one."""
    return CalendarFile.of(export_plan(ctx.session, plan_id, "ics", render_calendar))


@router.get(
    "/plans/{plan_id}/fhir.json",
    response_class=FhirFile,
    responses={200: {"content": {FhirFile.media_type: {"schema": {"type": "object"}}}}},
)
def download_fhir_bundle(ctx: Context, plan_id: str) -> Response:
    """Download a FHIR R4 bundle. Its CarePlan and MedicationRequests replace those sent before."""
    return FhirFile.of(export_plan(ctx.session, plan_id, "fhir", render_bundle))


@router.get("/studies/{code}/schedules.csv", response_class=CsvFile)
def download_study_schedules(ctx: StudyContext) -> Response:
    """Download every patient's planned injections. One with none gets a `status` that says why."""
    return CsvFile.of(export_schedules(ctx.session, ctx.study))


@router.get("/studies/{code}/events.csv", response_class=CsvFile)
def download_event_table(ctx: StudyContext) -> Response:
    """Download every count and injection, as an event table for NONMEM or Monolix."""
    return CsvFile.of(export_events(ctx.session, ctx.study))


@router.get("/studies/{code}/drug-need.csv", response_class=CsvFile)
def download_drug_need(ctx: StudyContext, site: str = "") -> Response:
    """Download the expected need for IL-7 by month, in the study or at one `site`."""
    return CsvFile.of(drug_need_csv(ctx.session, ctx.study, site))
