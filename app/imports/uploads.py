"""A file that one person is previewing. It is deleted when committed, discarded or a day old."""

import datetime as dt
from functools import partial, reduce

from sqlalchemy import delete

from app import clock
from app.database import Session
from app.errors import NotFound
from app.imports.findings import as_name
from app.imports.options import ImportOptions
from app.imports.reader import open_document
from app.imports.report import ImportReport
from app.imports.service import commit_import, preview_import
from app.imports.tables import Upload
from app.studies.tables import Study

LIFETIME = dt.timedelta(days=1)


def store_upload(session: Session, study: Study, filename: str, content: bytes) -> Upload:
    session.actor.require_write()
    open_document(content)
    upload = Upload(study_id=study.id, owner=session.actor.key, filename=as_name(filename))
    upload.created_at, upload.content, upload.options = clock.now(), content, {}
    session.add(upload)
    session.commit()
    return upload


def get_upload(session: Session, study: Study, upload_id: str) -> Upload:
    session.actor.require_write()
    upload = session.get(Upload, upload_id)
    is_own = upload and (upload.study_id, upload.owner) == (study.id, session.actor.key)
    if not upload or not is_own or upload.created_at < clock.now() - LIFETIME:
        raise NotFound("This file was imported, discarded or uploaded over a day ago.")
    return upload


def preview_upload(session: Session, study: Study, upload: Upload) -> ImportReport:
    return preview_import(session, study, upload.content, ImportOptions(**upload.options))


def answer(session: Session, upload: Upload, answers: list[ImportOptions]) -> None:
    options = reduce(ImportOptions.updated, answers, ImportOptions(**upload.options))
    upload.options = options.model_dump(mode="json", exclude_defaults=True)
    session.commit()


def commit_upload(
    session: Session, study: Study, upload: Upload, *, leave_out: bool
) -> ImportReport:
    """Commit the file as previewed, under the upload's id so that a second click finds it."""
    options = ImportOptions(**upload.options)
    commit = partial(commit_import, leave_out=leave_out, accept_proposal=True, import_id=upload.id)
    report = commit(session, study, upload.content, options, filename=upload.filename)
    discard(session, upload)
    return report


def discard(session: Session, upload: Upload) -> None:
    session.execute(delete(Upload).where(Upload.id == upload.id))
    session.commit()


def discard_expired(session: Session) -> None:
    session.execute(delete(Upload).where(Upload.created_at < clock.now() - LIFETIME))
    session.commit()
