"""Previewing and committing a file. Pages, the API and the command all come through here.

A page keeps its file as an upload, which is deleted when committed, discarded or a day old.
"""

import datetime as dt
import gc
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial, reduce

from sqlalchemy import delete, select

from app import clock
from app.audit import trail
from app.database import Session, new_id
from app.errors import FieldError, InvalidInput, NotFound
from app.imports.files.hl7_messages import Orders
from app.imports.findings import Extraction, as_name
from app.imports.options import ColumnMapping, ImportOptions
from app.imports.past import keep_mapping, kept_mapping, parameters_of
from app.imports.reader import Document, open_document, read_records
from app.imports.report import BLOCKING, ImportReport
from app.imports.summary import build_report, summary_of
from app.imports.tables import Import, Upload
from app.parsing.text import quoted
from app.patients import bulk
from app.patients.schemas import PatientDetails
from app.studies.tables import Study

UPLOAD_LIFETIME = dt.timedelta(days=1)
_MOST_ERRORS = 50
_USUAL_THRESHOLDS = gc.get_threshold()
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class NotImported(InvalidInput):
    """A commit that stored nothing. The report has every reason; `errors` has the first few."""

    def __init__(self, report: ImportReport) -> None:
        asked = [FieldError("options", question.with_answers()) for question in report.questions]
        faults = [
            FieldError("file", f"At {notice.place()}: {notice.message}")
            for notice in report.notices[:_MOST_ERRORS]
            if notice.outcome in BLOCKING
        ]
        super().__init__(*(asked + faults or [FieldError("file", report.summary)]))
        self.args = (f"Nothing was stored. {report.summary}",)
        self.report = report


class _Reading:
    """A file as it reads with the study's kept mapping, the given options, and its record."""

    def __init__(self, session: Session, study: Study, content: bytes, given: ImportOptions):
        earlier = cache(partial(_earlier_orders, session, study))
        document = open_document(content, Document(encoding=given.encoding, earlier_orders=earlier))
        self.layout = document.layout
        for name in [*given.columns, *given.dates.values()] if not document.fhir else ():
            if as_name(name).casefold() not in self.layout:
                raise InvalidInput.at("options", f"The file has no column {quoted(name)}.")
        kept = kept_mapping(session, study, self.layout)
        self.found = found = Extraction(
            ImportOptions().updated(kept).updated(given),
            max([study.today(), *(site.today() for site in study.sites)]),
            *(study.protocol, study.timezone, study.sites, bulk.enrolled_at(session, study)),
            weights=bulk.dated_weights(session, study),
            stored_values=partial(bulk.known_values, session, study),
            kept_columns=_folded(kept.values),
        )
        if study.sites:
            found.borrowed_units = _folded(kept.units) - _folded(given.units)
        if kept != ColumnMapping():
            found.note("The mapping that this study keeps for such files was used.")
        self.records = read_records(document, found)
        self.rows = [bulk.Row(s, value, found.new_sites.get(s)) for s, value, _ in self.records]
        used = {name for name, role in found.taken["tests"].items() if role != "ignore"}
        self.orders = {
            key: ours
            for key, each in document.orders.items()
            if (ours := [row for row in each if (row["drug"] or row["test"]) in used])
        }


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Keep the garbage collector from walking, over and over, objects that last the import."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    before = gc.get_stats()[0]["collections"]
    try:
        yield
    finally:
        gc.set_threshold(*_USUAL_THRESHOLDS)
        if gc.get_stats()[0]["collections"] > before:  # Or the next file would add to this one.
            gc.collect()


@_fewer_collections()
def preview_import(
    session: Session, study: Study, content: bytes, options: ImportOptions
) -> ImportReport:
    """Report what a commit would do now, and change nothing."""
    session.actor.require_write()
    reading = _Reading(session, study, content, options)
    review = bulk.preview_rows(session, study, reading.rows)
    return build_report(reading.found, reading.records, review)


@_fewer_collections()
def commit_import(
    session: Session,
    study: Study,
    content: bytes,
    options: ImportOptions,
    *,
    filename: str,
    leave_out: bool = False,
    accept_proposal: bool = False,
    import_id: str | None = None,
) -> ImportReport:
    """Store the whole file, or nothing.

    A question stops it, unless it has a proposed answer and `accept_proposal`. So does a row that
    is refused or in conflict, unless `leave_out`: the stored report then lists such rows.
    """
    session.actor.require_write()
    reading = _Reading(session, study, content, options)
    found, filename = reading.found, as_name(filename) or "a file"
    has_faults = any(outcome in BLOCKING for outcome, *_ in found.notices)
    import_id = import_id or new_id()
    estimated = {r.subject_id for r in reading.records if isinstance(r.value, PatientDetails)}
    before = parameters_of(session, study, estimated)
    if (found.is_open if accept_proposal else found.asked) or (has_faults and not leave_out):
        review = bulk.preview_rows(session, study, reading.rows)
    else:
        stage = partial(bulk.stage_rows, leave_out=leave_out, import_id=import_id)
        review = stage(session, study, reading.rows, source=f"Import of {filename}")
    report = build_report(found, reading.records, review)
    if accept_proposal:
        report.questions = [question for question in report.questions if question.is_open]
        report.summary = summary_of(report, found.lack)
    if not review.staged or not report.usable:
        session.rollback()
        raise NotImported(report)
    report.id, report.committed = import_id, True
    report.summary = summary_of(report)
    answers = found.options.model_dump(mode="json", exclude_defaults=True)
    answers = report.proposal if accept_proposal or options.values else answers
    # Kept answers are the whole study's, so one site's staff do not set them.
    to_keep = answers if session.actor.reaches_whole(study.code) else {}
    replaced = {
        "mapping": keep_mapping(session, study, reading.layout, to_keep),
        "parameters_before": before,
        "parameters_after": parameters_of(session, study, estimated),
        "orders": reading.orders,
    }
    past = Import(id=import_id, study_id=study.id, filename=filename, summary=report.summary)
    past.imported_by, past.imported_at = session.actor.name, clock.now()
    past.report, past.replaced = report.model_dump(mode="json"), replaced
    session.add(past)
    facts = {"file": filename, "sha256": hashlib.sha256(content).hexdigest()}
    new = facts | {"format": report.format, "options": answers, "counts": report.counts}
    trail.record(session, "import.committed", study, target=f"import:{import_id}", new=new)
    session.commit()
    return report


def _earlier_orders(session: Session, study: Study) -> Orders:
    query = select(Import.replaced["orders"]).where(Import.study_id == study.id)
    past = session.scalars(query.where(Import.undone_at.is_(None)).order_by(Import.imported_at))
    return {key: each for orders in past for key, each in (orders or {}).items()}


def _folded(names: Iterable[str]) -> set[str]:
    return set(map(str.casefold, names))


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
    if not upload or not is_own or upload.created_at < clock.now() - UPLOAD_LIFETIME:
        raise NotFound("This file was imported, discarded or uploaded over a day ago.")
    return upload


def preview_upload(session: Session, study: Study, upload: Upload) -> ImportReport:
    return preview_import(session, study, upload.content, ImportOptions(**upload.options))


def answer_upload(session: Session, upload: Upload, answers: list[ImportOptions]) -> None:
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
    discard_upload(session, upload)
    return report


def discard_upload(session: Session, upload: Upload) -> None:
    session.execute(delete(Upload).where(Upload.id == upload.id))
    session.commit()


def discard_expired(session: Session) -> None:
    session.execute(delete(Upload).where(Upload.created_at < clock.now() - UPLOAD_LIFETIME))
    session.commit()
