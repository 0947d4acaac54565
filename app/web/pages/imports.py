"""Upload, preview, commit, and the report of a past import."""

from fastapi import APIRouter, Request, Response, UploadFile
from sqlalchemy.orm import Session

from app.actor import Actor
from app.advice.worklist import planning_count
from app.audit import trail
from app.errors import InvalidInput, NotFound, TooLarge
from app.exports.spreadsheet import csv_bytes
from app.imports import service, undoing, uploads
from app.imports.blank_files import BLANK_FILES
from app.imports.options import ImportOptions
from app.imports.reader import FORMATS
from app.imports.report import OUTCOME_NAMES, ImportReport
from app.imports.sketches import sketch
from app.imports.tables import Import, Upload
from app.paging import Paging
from app.studies.service import get_study, study_to_change
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.forms.imports import posted_answers, question_controls, setting_controls
from app.web.forms.state import Form, PostedForm
from app.web.templating import redirect, render

router = APIRouter(prefix="/studies/{code}/imports")


@router.get("")
def imports_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Response:
    return _start_page(request, session, actor, code, paging, Form())


@router.post("")
def upload_file(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    file: UploadFile | None = None,
) -> Response:
    study_to_change(session, actor, code)
    if file is None or not file.filename:
        return _ask_for_another(request, session, actor, code, "Choose a file.")
    try:
        upload = uploads.store_upload(session, actor, code, file.filename, file.file.read())
    except (InvalidInput, TooLarge) as refusal:
        return _ask_for_another(request, session, actor, code, _message(refusal))
    return redirect(request, _upload_url(code, upload))


@router.get("/templates/{name}.csv")
def download_blank_file(session: DbSession, actor: CurrentActor, code: str, name: str) -> Response:
    get_study(session, actor, code)
    if name not in BLANK_FILES:
        raise NotFound("There is no such template.")
    return _csv_download(f"il7-{name}.csv", csv_bytes(BLANK_FILES[name].headings, []))


@router.get("/uploads/{upload_id}")
def preview_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, upload_id: str
) -> Response:
    upload = uploads.get_upload(session, actor, code, upload_id)
    try:
        report = uploads.preview_upload(session, actor, code, upload)
    except (InvalidInput, TooLarge) as refusal:
        return _ask_for_another(request, session, actor, code, _message(refusal))
    return _preview(request, session, actor, code, upload, report, Form())


@router.post("/uploads/{upload_id}/answers")
def answer_questions(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    upload_id: str,
    form: PostedForm,
) -> Response:
    upload = uploads.get_upload(session, actor, code, upload_id)
    uploads.answer(session, upload, posted_answers(form))
    if form.errors:
        report = uploads.preview_upload(session, actor, code, upload)
        return _preview(request, session, actor, code, upload, report, form)
    return redirect(request, _upload_url(code, upload))


@router.post("/uploads/{upload_id}/commit")
def commit_upload(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    upload_id: str,
    form: PostedForm,
) -> Response:
    study_to_change(session, actor, code)
    if session.get(Import, upload_id) is None:
        upload = uploads.get_upload(session, actor, code, upload_id)
        try:
            leave_out = bool(form.text("leave_out"))
            uploads.commit_upload(session, actor, code, upload, leave_out=leave_out)
        except service.NotImported as refusal:
            form.errors["leave_out" if refusal.report.blocking else ""] = (
                "Nothing was stored. Mend the file and upload it again, or leave those rows out."
            )
            return _preview(request, session, actor, code, upload, refusal.report, form)
    return redirect(request, f"/studies/{code}/imports/{upload_id}")


@router.post("/uploads/{upload_id}/discard")
def discard_upload(
    request: Request, session: DbSession, actor: CurrentActor, code: str, upload_id: str
) -> Response:
    uploads.discard(session, uploads.get_upload(session, actor, code, upload_id))
    return redirect(request, f"/studies/{code}/imports", notice="The file was discarded.")


@router.get("/uploads/{upload_id}/rows.csv")
def download_preview_rows(
    session: DbSession, actor: CurrentActor, code: str, upload_id: str
) -> Response:
    upload = uploads.get_upload(session, actor, code, upload_id)
    report = uploads.preview_upload(session, actor, code, upload)
    return _rows_download(session, actor, code, upload_id, report)


@router.get("/{import_id}")
def import_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, import_id: str
) -> Response:
    return _report_page(request, session, actor, code, import_id, Form())


@router.post("/{import_id}/undo")
def undo_import(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    import_id: str,
    form: PostedForm,
) -> Response:
    with form.catching():
        undoing.undo_import(session, actor, code, import_id, form.text("reason"))
    if form.errors:
        session.rollback()
        return _report_page(request, session, actor, code, import_id, form)
    return redirect(request, f"/studies/{code}/imports/{import_id}")


@router.get("/{import_id}/rows.csv")
def download_import_rows(
    session: DbSession, actor: CurrentActor, code: str, import_id: str
) -> Response:
    report = ImportReport.model_validate(service.get_import(session, actor, code, import_id).report)
    return _rows_download(session, actor, code, import_id, report)


def _report_page(
    request: Request, session: Session, actor: Actor, code: str, import_id: str, form: Form
) -> Response:
    past, study = (
        service.get_import(session, actor, code, import_id),
        get_study(session, actor, code),
    )
    report = ImportReport.model_validate(past.report)
    return render(
        request,
        "imports/done.html",
        status_code=form.status_code,
        study=study,
        past=past,
        report=report,
        outcome_names=OUTCOME_NAMES,
        waiting=min(planning_count(session, study), report.changed_patients),
        form=form,
    )


def _start_page(
    request: Request, session: Session, actor: Actor, code: str, paging: Paging, form: Form
) -> Response:
    return render(
        request,
        "imports/start.html",
        status_code=422 if form.errors else 200,
        study=get_study(session, actor, code),
        earlier=service.list_imports(session, actor, code, paging),
        blank_files=BLANK_FILES,
        formats=FORMATS,
        form=form,
    )


def _ask_for_another(
    request: Request, session: Session, actor: Actor, code: str, why: str
) -> Response:
    form = Form()
    form.errors["file"] = why
    return _start_page(request, session, actor, code, Paging(), form)


def _message(refusal: InvalidInput | TooLarge) -> str:
    return refusal.errors[0].message if isinstance(refusal, InvalidInput) else str(refusal)


def _preview(
    request: Request,
    session: Session,
    actor: Actor,
    code: str,
    upload: Upload,
    report: ImportReport,
    form: Form,
) -> Response:
    return render(
        request,
        "imports/preview.html",
        status_code=422 if form.errors else 200,
        study=get_study(session, actor, code),
        upload=upload,
        url=_upload_url(code, upload),
        report=report,
        outcome_names=OUTCOME_NAMES,
        sketches=[sketch(sample) for sample in report.samples],
        questions=question_controls(report),
        settings=setting_controls(report, ImportOptions.model_validate(upload.options)),
        form=form,
    )


def _upload_url(code: str, upload: Upload) -> str:
    return f"/studies/{code}/imports/uploads/{upload.id}"


def _rows_download(
    session: Session, actor: Actor, code: str, id_: str, report: ImportReport
) -> Response:
    trail.record(
        session, actor, "import.exported", study=code, target=f"import:{id_}", new={"format": "csv"}
    )
    session.commit()
    rows = sorted(
        (notice.sheet, row, notice.column, notice.outcome, notice.message)
        for notice in report.notices
        for row in notice.rows
    )
    content = csv_bytes(("sheet", "row", "column", "outcome", "reason"), rows)
    return _csv_download("import-rows.csv", content)


def _csv_download(filename: str, content: bytes) -> Response:
    disposition = f'attachment; filename="{filename}"'
    return Response(content, media_type="text/csv", headers={"Content-Disposition": disposition})
