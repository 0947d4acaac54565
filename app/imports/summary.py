"""Puts what was read and how the record judged it into one report."""

import datetime as dt
from collections import defaultdict
from math import inf
from typing import Any

from app.imports.findings import Extraction
from app.imports.options import ColumnMapping, merge
from app.imports.records import Record
from app.imports.report import OUTCOME_NAMES, STORED, Addition, ImportReport, Notice, PatientSample
from app.patients.bulk import RowsPreview
from app.patients.doubts import OffStudy, Retraction
from app.patients.entry_checks import EntryCheck
from app.patients.schemas import PatientDetails
from app.planning.request import Injection, Measurement
from app.planning.wording import counted

_PATIENTS_DRAWN, _MOST_QUESTIONS, _MOST_LISTED = 6, 60, 100
_REPLICATES = "For {}, the same date has a different count. Both are kept: void any wrong one."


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
        if check.outcome in STORED and len(additions) < _MOST_LISTED:
            additions += _addition(record, check)
    ranks = list(OUTCOME_NAMES)
    notices = [
        Notice(outcome=outcome, message=message, sheet=sheet, column=column, rows=sorted(rows))
        for (outcome, message, sheet, column), rows in found.notices.items()
    ]
    asked = sorted(found.asked.values(), key=lambda each: not each.is_open)
    report = ImportReport(
        format=", ".join(found.formats) or "Workbook",
        counts=counts,
        new_patients=len(review.new_subjects),
        changed_patients=review.changed_patients,
        questions=[each.question() for each in asked[:_MOST_QUESTIONS]],
        notes=list(found.notes),
        notices=sorted(notices, key=lambda n: (ranks.index(n.outcome), n.sheet, n.rows[0])),
        additions=additions,
        samples=_samples(records, review.checks),
        queries=[f"{subject}: {message}" for subject, message in review.queries[:_MOST_LISTED]],
        mapping=ColumnMapping.model_construct(**dict[str, Any](found.taken)),
        proposal=proposal_of(found),
        open_units=list(found.open_units.values()),
        tables=found.tables,
        flagged_columns={*found.notes.values(), *(c for each in asked for c in each.columns)},
    )
    report.summary = summary_of(report, found.lack)
    return report


def proposal_of(found: Extraction) -> dict[str, Any]:
    """Return the options that read the file as it was just read."""
    roles: dict[str, set[str]] = defaultdict(set)
    for table in found.tables:
        for name, role in table.roles.items():
            roles[name.casefold()].add("ignore" if table.is_standard else role)
    # An unused column is left out, so that the scan still asks about what it holds later.
    columns = {name: role for name, role in found.taken["columns"].items() if role != "ignore"}
    columns = {name: role for name, role in columns.items() if roles[name.casefold()] == {role}}
    columns = {name: role for name, role in columns.items() if not found.settled("columns", name)}
    given = found.options.model_dump(mode="json", exclude_defaults=True)
    return {k: v for k, v in merge(merge({"columns": columns}, given), found.proposed).items() if v}


def summary_of(report: ImportReport, lack: str = "") -> str:
    if not report.usable and (lack or not report.is_open):
        return f"There is no usable row: {lack or _commonest_fault(report)}."
    if report.is_open:
        return f"{counted(len(report.questions), 'question')} must be answered before the import."
    new = f" ({report.new_patients:,} new)" if report.new_patients else ""
    records, patients = (
        counted(report.to_store, "record"),
        counted(report.changed_patients, "patient"),
    )
    stored = f"Imported {records}" if report.committed else f"{records} can be imported"
    nothing = "Nothing was new." if report.committed else "Nothing is new."
    sentences = [f"{stored} for {patients}{new}." if report.to_store else nothing]
    sentences += [
        f"{OUTCOME_NAMES[outcome]}: {report.counts[outcome]:,}."
        for outcome in ("queried", "duplicate", "voided", "skipped")
        if report.counts[outcome]
    ]
    if replicates := report.counts["replicate"]:
        sentences.append(_REPLICATES.format(counted(replicates, "count")))
    if report.questions:
        sentences.append(f"First confirm {counted(len(report.questions), 'proposed answer')}.")
    if report.blocking:
        verb = "Left out on request:" if report.committed else "Please correct or leave out"
        sentences.append(f"{verb} {counted(report.blocking, 'value')} that cannot be stored.")
    return " ".join(sentences)


def _commonest_fault(report: ImportReport) -> str:
    if not report.notices:
        return "there is nothing below the headings that holds a count, a dose or a parameter"
    worst = [notice for notice in report.notices if notice.outcome == report.notices[0].outcome]
    notice = max(worst, key=lambda notice: len(notice.rows))
    return f"see {notice.place(most=3)}. {notice.message.rstrip('.')}"


def _notice(found: Extraction, record: Record, check: EntryCheck) -> None:
    blamed = check.field.rpartition(".")[2].removesuffix("_count").removesuffix("_kg")
    origin = next((o for o in record.origins if o.source.quantity == blamed), record.origins[0])
    column = origin.source.date_column if blamed == "date" else origin.source.column
    found.judge(check.outcome, origin, check.message, column)


def _addition(record: Record, check: EntryCheck) -> list[Addition]:
    subject_id, value, (origin, *_) = record
    if isinstance(value, Retraction | OffStudy):
        return []
    new = None if isinstance(value, PatientDetails) else check.new
    values: dict[str, Any] = new.given() if new else value.model_dump(exclude_none=True)
    date, sheet = values.pop("date", None), origin.source.sheet
    return [Addition(sheet=sheet, row=origin.row, subject_id=subject_id, date=date, values=values)]


def _samples(records: list[Record], checks: list[EntryCheck]) -> list[PatientSample]:
    """Pick the patients in whom a misreading would show most: the extremes, then the first."""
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
