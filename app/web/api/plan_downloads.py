"""Routes for a plan's report and schedule. They are served both as pages and in the API."""

from functools import partial

from fastapi import APIRouter, Response

from app.exports.downloads import export_plan
from app.exports.pdf import Paper, render_pdf
from app.exports.schedule_csv import render_csv
from app.web.attachments import CsvFile, PdfFile
from app.web.dependencies import CurrentActor, DbSession

router = APIRouter(prefix="/plans/{plan_id}", tags=["Exports"])


@router.get("/schedule.pdf", response_class=PdfFile)
def download_report(
    session: DbSession, actor: CurrentActor, plan_id: str, paper: Paper = "a4"
) -> Response:
    """The report for the patient's file, as PDF/A. The plan must be done."""
    return PdfFile.of(export_plan(session, actor, plan_id, "pdf", partial(render_pdf, paper=paper)))


@router.get("/schedule.csv", response_class=CsvFile)
def download_schedule(session: DbSession, actor: CurrentActor, plan_id: str) -> Response:
    """A row for each planned injection. Act only on one whose `status` is `advice`."""
    return CsvFile.of(export_plan(session, actor, plan_id, "csv", render_csv))
