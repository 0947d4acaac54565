"""Routes for a plan's report and schedule. They are served both as pages and in the API."""

from dataclasses import replace
from functools import partial

from fastapi import APIRouter, Response

from app.exports.downloads import export_plan
from app.exports.pdf import Paper, render_pdf
from app.exports.schedule_csv import render_csv
from app.exports.visits import render_visits
from app.web.attachments import CsvFile, PdfFile
from app.web.context import Context

router = APIRouter(prefix="/plans/{plan_id}", tags=["Exports"])


@router.get("/schedule.pdf", response_class=PdfFile)
def download_report(ctx: Context, plan_id: str, paper: Paper = "a4") -> Response:
    """The report for the patient's file, as PDF/A. The plan must be done."""
    return PdfFile.of(export_plan(*ctx.caller, plan_id, "pdf", partial(render_pdf, paper=paper)))


@router.get("/visits.pdf", response_class=PdfFile)
def download_visits(ctx: Context, plan_id: str, paper: Paper = "a4") -> Response:
    """One page to hand to the patient. It has no visits unless the plan is current advice."""
    file = export_plan(*ctx.caller, plan_id, "visits", partial(render_visits, paper=paper))
    return PdfFile.of(replace(file, name=f"visits {file.name}"))


@router.get("/schedule.csv", response_class=CsvFile)
def download_schedule(ctx: Context, plan_id: str) -> Response:
    """A row for each planned injection. Act only on one whose `status` is `advice`."""
    return CsvFile.of(export_plan(*ctx.caller, plan_id, "csv", render_csv))
