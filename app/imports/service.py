"""Previewing and committing a file. Pages, the API and the command all come through here."""

import datetime as dt
import gc
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.errors import FieldError, InvalidInput, NotFound
from app.imports.files.hl7_orders import Orders
from app.imports.findings import Extraction, as_name
from app.imports.mappings import keep_mapping, kept_mapping
from app.imports.options import ColumnMapping, ImportOptions
from app.imports.plausibility import hold_back_implausible
from app.imports.reader import extract, open_document
from app.imports.records import Known, Record, assemble
from app.imports.report import BLOCKING, ImportReport
from app.imports.summary import build_report, summary_of
from app.imports.tables import Import
from app.imports.undoing import parameters_of
from app.paging import Page, Paging, paginate
from app.parsing.text import quoted
from app.patients import bulk
from app.patients.changes import batches
from app.patients.schemas import PatientDetails
from app.patients.tables import Entry, Patient
from app.plans.tables import new_id
from app.studies.service import get_study, study_to_change
from app.studies.tables import Study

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


@dataclass(frozen=True)
class _Reading:
    layout: list[str]
    orders: Orders
    found: Extraction
    records: list[Record]

    @property
    def rows(self) -> list[bulk.Row]:
        sites = self.found.new_sites
        return [bulk.Row(subject, value, sites.get(subject)) for subject, value, _ in self.records]

    def report(self, review: bulk.RowsPreview) -> ImportReport:
        return build_report(self.found, self.records, review)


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
    session: Session, actor: Actor, code: str, content: bytes, options: ImportOptions
) -> ImportReport:
    """Report what a commit would do now, and change nothing."""
    reading = _read(session, study_to_change(session, actor, code), content, options)
    return reading.report(bulk.preview_rows(session, actor, code, reading.rows))


@_fewer_collections()
def commit_import(
    session: Session,
    actor: Actor,
    code: str,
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
    study = study_to_change(session, actor, code)
    reading = _read(session, study, content, options)
    found, filename = reading.found, as_name(filename) or "a file"
    has_faults = any(outcome in BLOCKING for outcome, *_ in found.notices)
    import_id = import_id or new_id()
    estimated = {r.subject_id for r in reading.records if isinstance(r.value, PatientDetails)}
    before = parameters_of(session, study, estimated)
    if (found.is_open if accept_proposal else found.asked) or (has_faults and not leave_out):
        review = bulk.preview_rows(session, actor, code, reading.rows)
    else:
        source = f"Import of {filename}"
        review = bulk.stage_rows(
            session,
            actor,
            code,
            reading.rows,
            source=source,
            leave_out=leave_out,
            import_id=import_id,
        )
    report = reading.report(review)
    if accept_proposal:
        report.questions = [question for question in report.questions if question.is_open]
        report.summary = summary_of(report, found.lack)
    if not review.staged or not report.usable:
        session.rollback()
        raise NotImported(report)
    report.id, report.committed = import_id, True
    report.summary = summary_of(report)
    is_confirmed = accept_proposal or options.values
    answers = (
        report.proposal
        if is_confirmed
        else found.options.model_dump(mode="json", exclude_defaults=True)
    )
    replaced = {
        # Kept answers are the whole study's, so one site's staff do not set them.
        "mapping": keep_mapping(
            session, study, reading.layout, answers if actor.reaches_whole(code) else {}
        ),
        "parameters_before": before,
        "parameters_after": parameters_of(session, study, estimated),
        "orders": reading.orders,
    }
    session.add(
        Import(
            id=report.id,
            study_id=study.id,
            filename=filename,
            summary=report.summary,
            imported_by=actor.name,
            imported_at=clock.now(),
            report=report.model_dump(mode="json"),
            replaced=replaced,
        )
    )
    facts = {
        "file": filename,
        "sha256": hashlib.sha256(content).hexdigest(),
        "format": report.format,
        "options": answers,
        "counts": report.counts,
    }
    trail.record(
        session, actor, "import.committed", study=code, target=f"import:{report.id}", new=facts
    )
    session.commit()
    return report


def get_import(session: Session, actor: Actor, code: str, import_id: str) -> Import:
    study = get_study(session, actor, code)
    past = session.get(Import, import_id)
    if past is None or past.study_id != study.id:
        raise NotFound("This study has no such import.")
    return past


def list_imports(session: Session, actor: Actor, code: str, paging: Paging) -> Page[Import]:
    query = select(Import).where(Import.study_id == get_study(session, actor, code).id)
    return paginate(session, query.order_by(Import.imported_at.desc(), Import.id), paging)


def _read(session: Session, study: Study, content: bytes, given: ImportOptions) -> _Reading:
    document = open_document(content, given.encoding, partial(_earlier_orders, session, study))
    names = {name.casefold() for table in document.tables for name in table.names}
    for name in [*given.columns, *given.dates.values()] if not document.fhir else ():
        if as_name(name).casefold() not in names:
            raise InvalidInput.at("options", f"The file has no column {quoted(name)}.")
    kept = kept_mapping(session, study, document.layout)
    options = ImportOptions().updated(kept).updated(given)
    found = Extraction(
        options, study.protocol, study.timezone, study.sites, bulk.enrolled_at(session, study)
    )
    found.kept_columns = set(map(str.casefold, kept.values))
    if study.sites:
        found.borrowed_units = {*map(str.casefold, kept.units)} - {*map(str.casefold, given.units)}
    if kept != ColumnMapping():
        found.note("The mapping that this study keeps for such files was used.")
    layout = document.layout
    extract(document, found)
    is_ours = {name for name, role in found.taken["tests"].items() if role != "ignore"}
    orders = {
        key: ours
        for key, each in document.orders.items()
        if (ours := [o for o in each if (o["drug"] or o["test"]) in is_ours])
    }
    del document  # Its text or cells can be as large as all that follows.
    known = Known(
        max([study.today(), *(site.today() for site in study.sites)]),
        bulk.dated_weights(session, study),
        partial(bulk.known_cd4, session, study),
        partial(_injection_dates, session, study),
    )
    records = hold_back_implausible(found, assemble(found, known), known)
    found.findings.clear()  # Each record keeps its own.
    return _Reading(layout, orders, found, records)


def _earlier_orders(session: Session, study: Study) -> Orders:
    query = select(Import.replaced["orders"]).where(
        Import.study_id == study.id, Import.undone_at.is_(None)
    )
    past = session.scalars(query.order_by(Import.imported_at))
    return {key: each for orders in past for key, each in (orders or {}).items()}


def _injection_dates(
    session: Session, study: Study, subjects: set[str]
) -> set[tuple[str, dt.date]]:
    query = select(Patient.subject_id, Entry.date).join_from(Patient, Entry)
    query = query.where(
        Patient.study_id == study.id, Entry.kind == "injection", Entry.voided_at.is_(None)
    )
    return {
        (subject_id, date)
        for batch in batches(list(subjects))
        for subject_id, date in session.execute(query.where(Patient.subject_id.in_(batch)))
    }
