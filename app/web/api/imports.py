"""Importing a file, and undoing an import."""

from typing import Annotated

from fastapi import APIRouter, File, Form, Query, UploadFile

from app.imports import past, service
from app.imports.options import parse_options
from app.imports.reader import FORMATS
from app.imports.report import ImportReport, UndoneImport
from app.patients.schemas import Explained
from app.web.context import StudyContext

router = APIRouter(prefix="/studies/{code}/imports", tags=["Import"])

_OPTIONS_HELP = (
    "Answers to the report's questions, as a JSON object: each choice there carries its own. "
    'For example `{"date_order": "dmy"}`, or `{"values": {"Given": {"ja": "use"}}}`.'
)


@router.post("")
def import_file(
    ctx: StudyContext,
    file: Annotated[UploadFile, File(description=FORMATS)],
    options: Annotated[str, Form(description=_OPTIONS_HELP)] = "{}",
    commit: Annotated[bool, Query(description="Store the file. Otherwise only preview.")] = False,
    leave_out: Annotated[
        bool, Query(description="Commit without the rows that are refused or in conflict.")
    ] = False,
    accept_proposal: Annotated[
        bool, Query(description="Commit as the report's `proposal` reads the file.")
    ] = False,
) -> ImportReport:
    """Preview a file, or commit it: all of it, or nothing and a 422 that names the rows at fault.

    A commit enrols unknown subjects, and queues a new plan for each patient whom it changes.
    A question stops it, unless it has a proposed answer and `accept_proposal` is set.
    """
    content, given = file.file.read(), parse_options(options)
    if not commit:
        return service.preview_import(ctx.session, ctx.study, content, given)
    return service.commit_import(
        ctx.session,
        ctx.study,
        content,
        given,
        filename=file.filename or "",
        leave_out=leave_out,
        accept_proposal=accept_proposal,
    )


@router.post("/{import_id}/undo")
def undo_import(ctx: StudyContext, import_id: str, body: Explained) -> UndoneImport:
    """Void all that an import added, and restore the parameters that it replaced.

    Its patients stay enrolled, and are planned again. The corrected file can then be sent.
    """
    undone = past.undo_import(ctx.session, ctx.study, import_id, body.reason)
    return UndoneImport.model_validate(undone)
