"""Puts what was read and how the record judged it into one report."""

import datetime as dt
from collections import defaultdict
from math import inf
from typing import Any

from app.imports.findings import Extraction
from app.imports.options import ColumnMapping
from app.imports.records import Record
from app.imports.report import (
    OUTCOME_NAMES,
    SAMPLE_SIZE,
    STORED,
    Addition,
    ImportReport,
    Notice,
    PatientSample,
)
from app.patients.bulk import EntryCheck, OffStudy, Retraction, RowsPreview
from app.patients.schemas import PatientDetails
from app.planning.request import Injection, Measurement

_PATIENTS_DRAWN = 6


def build_report(found: Extraction, records: list[Record], review: RowsPreview) -> ImportReport:
    counts = dict.fromkeys(OUTCOME_NAMES, 0)
    for (outcome, *_), rows in found.notices.items():
        counts[outcome] += len(rows)
    additions: list[Addition] = []
    for record, check in zip(records, review.checks, strict=True):
        if isinstance(record.value, Retraction) and check.outcome == "duplicate":
            continue  # It matches nothing stored, and its row has been reported already.
        counts[check.outcome] += 1
        if check.outcome != "added":
            _notice(found, record, check)
        if check.outcome in STORED and len(additions) < SAMPLE_SIZE:
            additions += _addition(record, check)
    ranks = list(OUTCOME_NAMES)
    notices = [
        Notice(outcome=outcome, message=message, sheet=sheet, column=column, rows=sorted(rows))
        for (outcome, message, sheet, column), rows in found.notices.items()
    ]
    report = ImportReport(
        format=", ".join(found.formats) or "Workbook",
        counts=counts,
        new_patients=len(review.new_subjects),
        changed_patients=review.changed_patients,
        questions=found.questions,
        notes=list(found.notes),
        notices=sorted(notices, key=lambda n: (ranks.index(n.outcome), n.sheet, n.rows[0])),
        additions=additions,
        samples=_samples(records, review.checks),
        queries=[f"{subject}: {message}" for subject, message in review.queries[:SAMPLE_SIZE]],
        mapping=ColumnMapping.model_construct(**dict[str, Any](found.taken)),
        open_units=list(found.open_units.values()),
    )
    report.summary = _preview_summary(report, found.lack)
    return report


def committed_summary(report: ImportReport) -> str:
    stored = (
        f"Imported {_many(report.to_store, 'record')} for {_patients(report)}."
        if report.to_store
        else "Nothing was new."
    )
    left_out = f"Left out on request: {report.blocking:,} refused or in conflict."
    return " ".join([stored, *_asides(report), *([left_out] if report.blocking else [])])


def _preview_summary(report: ImportReport, lack: str) -> str:
    if not report.usable and (lack or not report.questions):
        return f"There is no usable row: {lack or _commonest_fault(report)}."
    if report.questions:
        return f"{_many(len(report.questions), 'question')} must be answered before the import."
    ready = (
        f"{_many(report.to_store, 'record')} can be imported for {_patients(report)}."
        if report.to_store
        else "Nothing is new."
    )
    blocked = f"First mend or leave out the {report.blocking:,} refused or in conflict."
    return " ".join([ready, *_asides(report), *([blocked] if report.blocking else [])])


def _commonest_fault(report: ImportReport) -> str:
    if not report.notices:
        return "there is nothing below the headings that holds a count, a dose or a parameter"
    worst = [notice for notice in report.notices if notice.outcome == report.notices[0].outcome]
    notice = max(worst, key=lambda notice: len(notice.rows))
    return f"see {notice.place(most=3)}. {notice.message.rstrip('.')}"


def _asides(report: ImportReport) -> list[str]:
    return [
        f"{OUTCOME_NAMES[outcome]}: {report.counts[outcome]:,}."
        for outcome in ("queried", "duplicate", "voided", "skipped")
        if report.counts[outcome]
    ]


def _patients(report: ImportReport) -> str:
    new = f" ({report.new_patients:,} new)" if report.new_patients else ""
    return _many(report.changed_patients, "patient") + new


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _notice(found: Extraction, record: Record, check: EntryCheck) -> None:
    blamed = check.field.rpartition(".")[2].removesuffix("_count").removesuffix("_kg")
    origin = next((o for o in record.origins if o.source.quantity == blamed), record.origins[0])
    column = origin.source.date_column if blamed == "date" else origin.source.column
    found.judge(check.outcome, origin, check.message, column)


def _addition(record: Record, check: EntryCheck) -> list[Addition]:
    subject_id, value, (origin, *_) = record
    if isinstance(value, Retraction | OffStudy):
        return []
    is_entry = not isinstance(value, PatientDetails)
    values: dict[str, Any] = (
        check.new.given() if check.new and is_entry else value.model_dump(exclude_none=True)
    )
    date = values.pop("date", None)
    sheet = origin.source.sheet
    return [Addition(sheet=sheet, row=origin.row, subject_id=subject_id, date=date, values=values)]


def _samples(records: list[Record], checks: list[EntryCheck]) -> list[PatientSample]:
    """The patients in whom a misreading would show most: the extremes, then the first."""
    counts: dict[str, set[tuple[dt.date, float]]] = defaultdict(set)
    doses: dict[str, set[tuple[dt.date, float]]] = defaultdict(set)
    changed: dict[str, None] = {}
    for (subject, value, _), check in zip(records, checks, strict=True):
        if check.blocks or check.outcome == "voided":
            continue
        if isinstance(value, Injection):
            doses[subject].add((value.date, value.dose))
        elif isinstance(value, Measurement) and value.cd4:
            counts[subject].add((value.date, value.cd4))
        else:
            continue
        if check.outcome in STORED:
            changed[subject] = None
    if not changed:
        return []
    extremes = (
        max(changed, key=lambda subject: len(doses[subject])),
        max(changed, key=lambda subject: max((cd4 for _, cd4 in counts[subject]), default=0)),
        min(changed, key=lambda subject: min((cd4 for _, cd4 in counts[subject]), default=inf)),
    )
    return [
        PatientSample(subject_id=each, counts=sorted(counts[each]), injections=sorted(doses[each]))
        for each in list(dict.fromkeys([*extremes, *changed]))[:_PATIENTS_DRAWN]
    ]
