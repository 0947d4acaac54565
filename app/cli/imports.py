"""`il7 import`: preview a file, or store it in a study."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.connection import open_database
from app.errors import InvalidInput

if TYPE_CHECKING:
    from app.imports.report import ImportReport

_FLAGS = {
    "sheets": "--sheet",
    "columns": "--column",
    "tests": "--test",
    "dates": "--dated-by",
    "units": "--unit",
    "date_order": "--date-order",
    "decimal": "--decimal",
}
_MOST_LINES = 20


def _pairs(option: str, metavar: str, description: str) -> Any:
    return typer.Option(_FLAGS[option], metavar=metavar, help=f"{description} May be repeated.")


def import_file(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, xlsx, XPT, FHIR JSON or NDJSON.")],
    study: Annotated[str, typer.Option(metavar="CODE", help="The study to import into.")],
    commit: Annotated[bool, typer.Option("--commit", help="Store it: all or nothing.")] = False,
    leave_out: Annotated[
        bool, typer.Option("--leave-out", help="Commit without refused or conflicting rows.")
    ] = False,
    sheets: Annotated[
        list[str] | None, _pairs("sheets", "NAME=read|ignore", "Whether to read a sheet.")
    ] = None,
    columns: Annotated[
        list[str] | None, _pairs("columns", "NAME=ROLE", "What a column holds: cd4, date, dose…")
    ] = None,
    tests: Annotated[
        list[str] | None, _pairs("tests", "NAME=ROLE", "What a test or drug is: cd4, dose…")
    ] = None,
    dates: Annotated[
        list[str] | None, _pairs("dates", "NAME=COLUMN", "The column that dates another.")
    ] = None,
    units: Annotated[
        list[str] | None, _pairs("units", "NAME=UNIT", "The unit of a column or test.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order in 03/04/2026.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark in 1.250.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole report.")] = False,
) -> None:
    """Preview a file of counts, injections or parameters, or commit it to a study.

    Exits with 2 if the file cannot be committed as it stands.
    """
    from app.actor import command_line
    from app.imports import service
    from app.imports.options import ImportOptions
    from app.imports.reader import MAX_FILE_BYTES
    from app.planning.fields import validated

    named = {"sheets": sheets, "columns": columns, "tests": tests, "dates": dates, "units": units}
    with open_database() as database, database.session() as session:
        given = {option: _as_mapping(option, pairs or []) for option, pairs in named.items()}
        options = validated(ImportOptions, given | {"date_order": date_order, "decimal": decimal})
        with file.open("rb") as stream:
            arguments = session, command_line(), study, stream.read(MAX_FILE_BYTES + 1), options
        try:
            if commit:
                report = service.commit_import(*arguments, filename=file.name, leave_out=leave_out)
            else:
                report = service.preview_import(*arguments)
        except service.NotImported as refusal:
            report = refusal.report
    typer.echo(report.model_dump_json() if as_json else "\n".join(_lines(report)))
    if report.questions or not report.usable or (report.blocking and not leave_out):
        typer.echo(f"Error: Nothing was stored. {report.summary}", err=True)
        raise typer.Exit(2)


def _as_mapping(option: str, pairs: list[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InvalidInput.at(_FLAGS[option], f"Write NAME=VALUE, not {wrong[0]!r}.")
    return {name: value for name, _, value in (pair.rpartition("=") for pair in pairs)}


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
    for question in report.questions:
        yield f"\n{question.text}"
        yield from _first([f"{c.label}: {_as_flags(c.options)}" for c in question.choices])
    yield f"\n{report.summary}"
    if not report.committed:
        yield "This was a preview."
    elif report.changed_patients:
        yield "Their new plans are queued; a running worker makes them."


def _first(lines: list[str]) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        yield "  and more: see --json"


def _as_flags(options: dict[str, Any]) -> str:
    words = []
    for option, value in options.items():
        values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else [value]
        words += [word for each in values for word in (_FLAGS[option], each)]
    return shlex.join(words)
