"""`il7 import`: preview a file, or store it in a study."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.common import open_session, refuse
from app.errors import InvalidInput

if TYPE_CHECKING:
    from app.imports.report import ImportReport

_PAIR_FLAGS = {
    "sheets": "--sheet",
    "columns": "--column",
    "tests": "--test",
    "dates": "--dated-by",
    "units": "--unit",
    "values": "--value",
    "site_date_orders": "--site-date-order",
    "sites": "--site-named",
    "moved": "--moved",
}
"""The options that map names to values. Any other has a flag of its own name."""
_MOST_LINES = 20
Pairs = list[str] | None
Text = str | None


def _flag(option: str) -> str:
    return _PAIR_FLAGS.get(option) or f"--{option.replace('_', '-')}"


def _one(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


def _pairs(option: str, metavar: str, description: str) -> Any:
    return typer.Option(_flag(option), metavar=metavar, help=f"{description} May be repeated.")


def import_file(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A table, workbook, data set, FHIR, HL7 or ZIP.")],
    study: Annotated[str, typer.Option(metavar="CODE", help="The study to import into.")],
    commit: Annotated[bool, typer.Option("--commit", help="Store it: all or nothing.")] = False,
    leave_out: Annotated[
        bool, typer.Option("--leave-out", help="Commit without refused or conflicting rows.")
    ] = False,
    accept_proposal: Annotated[
        bool, typer.Option("--accept-proposal", help="Give each question its proposed answer.")
    ] = False,
    sheets: Annotated[
        Pairs, _pairs("sheets", "NAME=read|ignore", "Whether to read a sheet.")
    ] = None,
    columns: Annotated[Pairs, _pairs("columns", "NAME=ROLE", "What a column holds.")] = None,
    tests: Annotated[Pairs, _pairs("tests", "NAME=ROLE", "What a test or drug is.")] = None,
    dates: Annotated[Pairs, _pairs("dates", "NAME=COLUMN", "What dates a column.")] = None,
    units: Annotated[Pairs, _pairs("units", "NAME=UNIT", "The unit of a column or test.")] = None,
    values: Annotated[
        Pairs, _pairs("values", "COLUMN::VALUE=MEANING", "Such as use or skip.")
    ] = None,
    site_date_orders: Annotated[
        Pairs, _pairs("site_date_orders", "SITE=ORDER", "A site's order.")
    ] = None,
    site: Annotated[Text, _one("CODE", "The site of new patients.")] = None,
    sites: Annotated[Pairs, _pairs("sites", "VALUE=CODE", "The site that a word means.")] = None,
    moved: Annotated[Pairs, _pairs("moved", "SUBJECT=CODE", "Where a patient is now seen.")] = None,
    repeated_ids: Annotated[Text, _one("same|separate", "Who an id is when it comes back.")] = None,
    undated_weights: Annotated[Text, _one("current|skip", "What a weight with no date is.")] = None,
    day_zero: Annotated[Text, _one("DATE", "The date of day 0, for study days.")] = None,
    midnight: Annotated[Text, _one("date|instant", "What times of 00:00Z are.")] = None,
    encoding: Annotated[Text, _one("cp1251|gbk|…", "The code page, if not Unicode.")] = None,
    doses: Annotated[Text, _one("given", "Confirm implausible injections.")] = None,
    date_order: Annotated[Text, _one("dmy|mdy|ymd", "The order in 03/04/2026.")] = None,
    decimal: Annotated[Text, _one("point|comma", "The decimal mark in 1.250.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole report.")] = False,
) -> None:
    """Preview a file of counts, injections or parameters, or commit it to a study.

    Exits with 2 if the file cannot be committed as it stands.
    """
    from app.imports import service
    from app.imports.options import ImportOptions
    from app.imports.reader import MAX_FILE_BYTES
    from app.planning.fields import validated
    from app.studies.service import get_study

    with open_session() as session:
        given = {name: _parsed(name, context.params[name]) for name in ImportOptions.model_fields}
        options, target = validated(ImportOptions, given), get_study(session, study)
        with file.open("rb") as stream:
            arguments = session, target, stream.read(MAX_FILE_BYTES + 1), options
        try:
            if commit:
                report = service.commit_import(
                    *arguments,
                    filename=file.name,
                    leave_out=leave_out,
                    accept_proposal=accept_proposal,
                )
            else:
                report = service.preview_import(*arguments)
        except service.NotImported as refusal:
            report = refusal.report
    typer.echo(report.model_dump_json() if as_json else "\n".join(_lines(report)))
    is_asked = report.is_open if accept_proposal else report.questions
    if is_asked or not report.usable or (report.blocking and not leave_out):
        refuse(f"Nothing was stored. {report.summary}")


def undo_import(
    import_id: Annotated[str, typer.Argument(metavar="ID", help="As the commit printed it.")],
    study: Annotated[str, typer.Option(metavar="CODE", help="The study of the import.")],
    reason: Annotated[str, typer.Option(help="Why, for the audit trail.")],
) -> None:
    """Undo a whole import, so that the corrected file can be sent."""
    from app.imports import past
    from app.studies.service import get_study

    with open_session() as session:
        undone = past.undo_import(session, get_study(session, study), import_id, reason)
        typer.echo(f"The import of {undone.filename} was undone.")


def _parsed(option: str, given: Any) -> Any:
    """Return a flag's value as the API takes that option."""
    if option not in _PAIR_FLAGS:
        return given
    pairs, is_nested = given or [], option == "values"
    if wrong := [pair for pair in pairs if "=" not in pair or (is_nested and "::" not in pair)]:
        form = "COLUMN::VALUE=MEANING" if is_nested else "NAME=VALUE"
        raise InvalidInput.at(_flag(option), f"Write {form}, not {wrong[0]!r}.")
    mapping: dict[str, Any] = {}
    for name, _, setting in (pair.rpartition("=") for pair in pairs):
        if is_nested:
            column, _, value = name.partition("::")
            mapping.setdefault(column, {})[value] = setting
        else:
            mapping[name] = setting
    return mapping


def _lines(report: "ImportReport") -> Iterator[str]:
    from app.imports.report import OUTCOME_NAMES

    yield f"Format: {report.format}"
    yield from (f"Note: {note}" for note in report.notes)
    for outcome, name in OUTCOME_NAMES.items():
        if outcome == "added":
            lines = [
                f"row {a.row}: {a.subject_id}, {a.date or 'details'}: {a.values_text}"
                for a in report.additions
            ]
        else:
            lines = [f"{n.place()}: {n.message}" for n in report.notices if n.outcome == outcome]
        if report.counts[outcome]:
            yield f"\n{name}: {report.counts[outcome]:,}"
            yield from _first(lines)
    yield from (f"Query on {query}" for query in report.queries[:_MOST_LINES])
    for question in report.questions:
        yield f"\n{question.text}"
        yield from _first(
            [
                f"{'(proposed) ' * c.proposed}{c.label}: {_as_flags(c.options)}"
                for c in question.choices
            ]
        )
        if question.items:
            yield f"  Or answer for each, like {_as_flags(question.items[0].choices[0].options)}"
            yield from _first([f"  {item.label} {item.note}".rstrip() for item in question.items])
        if question.date_option:
            yield f"  {_flag(question.date_option)} YYYY-MM-DD"
    yield f"\n{report.summary}"
    if report.questions and not report.is_open:
        yield "To import the file as shown here, add --commit --accept-proposal."
    if not report.committed:
        yield "This was a preview."
    elif report.changed_patients:
        yield f"To undo it: il7 undo-import {report.id} --study CODE --reason TEXT"
        yield "Their new plans are queued; a running worker makes them."


def _first(lines: list[str]) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        yield "  and more: see --json"


def _as_flags(options: dict[str, Any]) -> str:
    return shlex.join(
        word
        for option, setting in options.items()
        for each in _flattened(setting)
        for word in (_flag(option), each)
    )


def _flattened(setting: Any) -> list[str]:
    if not isinstance(setting, dict):
        return [setting]
    return [
        f"{name}{'::' if isinstance(value, dict) else '='}{each}"
        for name, value in setting.items()
        for each in _flattened(value)
    ]
