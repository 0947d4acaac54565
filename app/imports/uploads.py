"""A file that one person is previewing. It is deleted when committed, discarded or a day old."""

import datetime as dt
from functools import partial, reduce

from sqlalchemy import delete
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.errors import NotFound
from app.imports.findings import as_name
from app.imports.options import ImportOptions
from app.imports.reader import open_document
from app.imports.report import ImportReport
from app.imports.service import commit_import, preview_import
from app.imports.tables import Upload
from app.studies.service import study_to_change

LIFETIME = dt.timedelta(days=1)


def store_upload(
    session: Session, actor: Actor, code: str, filename: str, content: bytes
) -> Upload:
    study = study_to_change(session, actor, code)
    open_document(content)
    upload = Upload(study_id=study.id, owner=actor.key, filename=as_name(filename), options={})
    upload.created_at, upload.content = clock.now(), content
    session.add(upload)
    session.commit()
    return upload


def get_upload(session: Session, actor: Actor, code: str, upload_id: str) -> Upload:
    study = study_to_change(session, actor, code)
    upload = session.get(Upload, upload_id)
    is_own = upload and (upload.study_id, upload.owner) == (study.id, actor.key)
    if not upload or not is_own or upload.created_at < clock.now() - LIFETIME:
        raise NotFound("This file was imported, discarded or uploaded over a day ago.")
    return upload


def preview_upload(session: Session, actor: Actor, code: str, upload: Upload) -> ImportReport:
    return preview_import(session, actor, code, upload.content, ImportOptions(**upload.options))


def answer(session: Session, upload: Upload, answers: list[ImportOptions]) -> None:
    options = reduce(ImportOptions.updated, answers, ImportOptions(**upload.options))
    upload.options = options.model_dump(mode="json", exclude_defaults=True)
    session.commit()


def commit_upload(
    session: Session, actor: Actor, code: str, upload: Upload, *, leave_out: bool
) -> ImportReport:
    """Commit the file as previewed, under the upload's id so that a second click finds it."""
    options = ImportOptions(**upload.options)
    commit = partial(commit_import, leave_out=leave_out, accept_proposal=True, import_id=upload.id)
    report = commit(session, actor, code, upload.content, options, filename=upload.filename)
    discard(session, upload)
    return report


def discard(session: Session, upload: Upload) -> None:
    session.execute(delete(Upload).where(Upload.id == upload.id))
    session.commit()


def discard_expired(session: Session) -> None:
    session.execute(delete(Upload).where(Upload.created_at < clock.now() - LIFETIME))
    session.commit()
