"""Upload, preview, commit, and the report of a past import."""

from fastapi import APIRouter, Response, UploadFile

from app.advice.worklist import planning_count
from app.audit import trail
from app.errors import InvalidInput, NotFound, TooLarge
from app.exports.files import csv_bytes
from app.imports import past, service
from app.imports.blank_files import BLANK_FILES
from app.imports.reader import FORMATS
from app.imports.report import ImportReport
from app.imports.tables import Import
from app.paging import Paging
from app.web.context import PagingQuery, StudyContext, StudyEditContext
from app.web.forms import imports as controls
from app.web.responses import CsvFile

router = APIRouter(prefix="/studies/{code}/imports")


@router.get("")
def imports_page(ctx: StudyContext, paging: PagingQuery) -> Response:
    earlier = past.list_imports(ctx.session, ctx.study, paging)
    return ctx.render(
        "imports/start.html", earlier=earlier, blank_files=BLANK_FILES, formats=FORMATS
    )


@router.post("")
def upload_file(ctx: StudyEditContext, file: UploadFile | None = None) -> Response:
    try:
        if file is None or not file.filename:
            raise InvalidInput.at("file", "Choose a file.")
        upload = service.store_upload(ctx.session, ctx.study, file.filename, file.file.read())
    except (InvalidInput, TooLarge) as refusal:
        return _ask_for_another(ctx, refusal)
    return ctx.redirect(f"{ctx.url}/imports/uploads/{upload.id}")


@router.get("/templates/{name}.csv")
def download_blank_file(ctx: StudyContext, name: str) -> Response:
    if not ctx.study or name not in BLANK_FILES:
        raise NotFound("There is no such template.")
    return CsvFile.named(f"il7-{name}.csv", csv_bytes(BLANK_FILES[name].headings, []))


@router.get("/uploads/{upload_id}")
def preview_page(ctx: StudyContext, upload_id: str) -> Response:
    upload = service.get_upload(ctx.session, ctx.study, upload_id)
    try:
        report = service.preview_upload(ctx.session, ctx.study, upload)
    except (InvalidInput, TooLarge) as refusal:
        return _ask_for_another(ctx, refusal)
    return ctx.render("imports/preview.html", upload=upload, report=report, controls=controls)


@router.post("/uploads/{upload_id}/answers")
def answer_questions(ctx: StudyContext, upload_id: str) -> Response:
    upload = service.get_upload(ctx.session, ctx.study, upload_id)
    service.answer_upload(ctx.session, upload, controls.posted_answers(ctx.form))
    if ctx.form.errors:
        return preview_page(ctx, upload_id)
    return ctx.redirect(f"{ctx.url}/imports/uploads/{upload_id}")


@router.post("/uploads/{upload_id}/commit")
def commit_upload(ctx: StudyEditContext, upload_id: str) -> Response:
    """Import what the preview showed. If anything was changed on it, preview that first."""
    if ctx.session.get(Import, upload_id) is None:
        if controls.posted_answers(ctx.form):
            return answer_questions(ctx, upload_id)
        upload = service.get_upload(ctx.session, ctx.study, upload_id)
        try:
            service.commit_upload(
                ctx.session, ctx.study, upload, leave_out=bool(ctx.form.text("leave_out"))
            )
        except service.NotImported as refusal:
            advice = (
                "Nothing was stored. Correct the file and upload it again, or leave those rows out."
            )
            ctx.form.errors |= (
                {"leave_out": advice} if refusal.report.blocking else {"": str(refusal)}
            )
            return preview_page(ctx, upload_id)
    return ctx.redirect(f"{ctx.url}/imports/{upload_id}")


@router.post("/uploads/{upload_id}/discard")
def discard_upload(ctx: StudyContext, upload_id: str) -> Response:
    service.discard_upload(ctx.session, service.get_upload(ctx.session, ctx.study, upload_id))
    return ctx.redirect(f"{ctx.url}/imports", "The file was discarded.")


@router.get("/uploads/{upload_id}/rows.csv")
def download_preview_rows(ctx: StudyContext, upload_id: str) -> Response:
    upload = service.get_upload(ctx.session, ctx.study, upload_id)
    return _rows_download(ctx, upload_id, service.preview_upload(ctx.session, ctx.study, upload))


@router.get("/{import_id}")
def import_page(ctx: StudyContext, import_id: str) -> Response:
    stored = past.get_import(ctx.session, ctx.study, import_id)
    report = ImportReport.model_validate(stored.report)
    waiting = min(planning_count(ctx.session, ctx.study), report.changed_patients)
    return ctx.render("imports/done.html", past=stored, report=report, waiting=waiting)


@router.post("/{import_id}/undo")
def undo_import(ctx: StudyContext, import_id: str) -> Response:
    with ctx.submission() as form:
        past.undo_import(ctx.session, ctx.study, import_id, form.text("reason"))
        return ctx.redirect(f"{ctx.url}/imports/{import_id}")
    return import_page(ctx, import_id)


@router.get("/{import_id}/rows.csv")
def download_import_rows(ctx: StudyContext, import_id: str) -> Response:
    stored = past.get_import(ctx.session, ctx.study, import_id)
    return _rows_download(ctx, import_id, ImportReport.model_validate(stored.report))


def _ask_for_another(ctx: StudyContext, refusal: InvalidInput | TooLarge) -> Response:
    why = refusal.errors[0].message if isinstance(refusal, InvalidInput) else str(refusal)
    ctx.form.errors["file"] = why
    return imports_page(ctx, Paging())


def _rows_download(ctx: StudyContext, id_: str, report: ImportReport) -> Response:
    target = f"import:{id_}"
    trail.record(ctx.session, "import.exported", ctx.study, target=target, new={"format": "csv"})
    ctx.session.commit()
    rows = sorted(
        (notice.sheet, row, notice.column, notice.outcome, notice.message)
        for notice in report.notices
        for row in notice.rows
    )
    content = csv_bytes(("sheet", "row", "column", "outcome", "reason"), rows)
    return CsvFile.named("import-rows.csv", content)
