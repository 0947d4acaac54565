"""Puts what was read and how the record judged it into one report."""

from collections.abc import Iterable
from typing import Any

from app.imports.findings import Extraction
from app.imports.options import ColumnMapping
from app.imports.records import Record
from app.imports.report import OUTCOME_NAMES, SAMPLE_SIZE, STORED, Addition, ImportReport, Notice
from app.parsing.text import quoted
from app.patients.bulk import EntryCheck, RowsPreview

_MOST_LOOKALIKES = 5


def build_report(
    found: Extraction, records: list[Record], review: RowsPreview, enrolled: Iterable[str]
) -> ImportReport:
    counts = dict.fromkeys(OUTCOME_NAMES, 0)
    for (outcome, *_), rows in found.notices.items():
        counts[outcome] += len(rows)
    additions: list[Addition] = []
    for record, verdict in zip(records, review.verdicts, strict=True):
        counts[verdict.outcome] += 1
        if verdict.outcome != "added":
            _notice(found, record, verdict)
        if verdict.outcome in STORED and len(additions) < SAMPLE_SIZE:
            additions.append(_addition(record, verdict))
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
        questions=list(found.questions.values()),
        notes=[*_lookalikes(review.new_subjects, enrolled), *found.notes],
        notices=sorted(notices, key=lambda n: (ranks.index(n.outcome), n.sheet, n.rows[0])),
        additions=additions,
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
        for outcome in ("duplicate", "voided", "skipped")
        if report.counts[outcome]
    ]


def _patients(report: ImportReport) -> str:
    new = f" ({report.new_patients:,} new)" if report.new_patients else ""
    return _many(report.changed_patients, "patient") + new


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _notice(found: Extraction, record: Record, verdict: EntryCheck) -> None:
    blamed = verdict.field.rpartition(".")[2].removesuffix("_count").removesuffix("_kg")
    origin = next((o for o in record.origins if o.source.quantity == blamed), record.origins[0])
    column = origin.source.date_column if blamed == "date" else origin.source.column
    found.judge(verdict.outcome, origin, verdict.message, column)


def _addition(record: Record, verdict: EntryCheck) -> Addition:
    values: dict[str, Any] = (
        verdict.new.given() if verdict.new else record.value.model_dump(exclude_none=True)
    )
    origin = record.origins[0]
    return Addition(
        sheet=origin.source.sheet,
        row=origin.row,
        subject_id=record.subject_id,
        date=values.pop("date", None),
        values=values,
    )


def _lookalikes(new: list[str], enrolled: Iterable[str]) -> list[str]:
    """Spreadsheets drop leading zeros, and people change case. Either makes a second patient."""
    seen = {subject.casefold().lstrip("0"): subject for subject in enrolled}
    pairs = [
        (subject, other)
        for subject in new
        if (other := seen.setdefault(subject.casefold().lstrip("0"), subject)) != subject
    ]
    notes = [
        f"Check the new id {quoted(subject)}: it is not the same patient as {quoted(other)}."
        for subject, other in pairs[:_MOST_LOOKALIKES]
    ]
    if len(pairs) > _MOST_LOOKALIKES:
        notes.append(f"{len(pairs) - _MOST_LOOKALIKES:,} more new ids resemble others likewise.")
    return notes
