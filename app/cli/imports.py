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
    "values": "--value",
    "site_date_orders": "--site-date-order",
    "site": "--site",
    "sites": "--site-named",
    "day_zero": "--day-zero",
    "midnight": "--midnight",
    "encoding": "--encoding",
    "doses": "--doses",
    "date_order": "--date-order",
    "decimal": "--decimal",
}
_MOST_LINES = 20


def _pairs(option: str, metavar: str, description: str) -> Any:
    return typer.Option(_FLAGS[option], metavar=metavar, help=f"{description} May be repeated.")


def import_file(
    file: Annotated[Path, typer.Argument(help="A table, workbook, data set, FHIR, HL7 or ZIP.")],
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
    values: Annotated[
        list[str] | None,
        _pairs("values", "COLUMN::VALUE=MEANING", "What a value says of its row: use, skip…"),
    ] = None,
    site_date_orders: Annotated[
        list[str] | None, _pairs("site_date_orders", "SITE=ORDER", "One site's date order.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="CODE", help="The site of new patients.")
    ] = None,
    sites: Annotated[
        list[str] | None, _pairs("sites", "VALUE=CODE", "The site that the file's word means.")
    ] = None,
    day_zero: Annotated[
        str | None, typer.Option(metavar="DATE", help="The date of day 0, for study days.")
    ] = None,
    midnight: Annotated[
        str | None, typer.Option(metavar="date|instant", help="What times of 00:00Z are.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="cp1251|gbk|…", help="The code page, if not Unicode.")
    ] = None,
    doses: Annotated[
        str | None, typer.Option(metavar="given", help="Confirm implausible injections.")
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
    named |= {"values": values, "site_date_orders": site_date_orders, "sites": sites}
    plain = {"date_order": date_order, "decimal": decimal, "day_zero": day_zero}
    plain |= {"midnight": midnight, "encoding": encoding, "doses": doses, "site": site}
    with open_database() as database, database.session() as session:
        given = {option: _as_mapping(option, pairs or []) for option, pairs in named.items()}
        options = validated(ImportOptions, given | plain)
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


def undo_import(
    import_id: Annotated[str, typer.Argument(metavar="ID", help="As the commit printed it.")],
    study: Annotated[str, typer.Option(metavar="CODE", help="The study of the import.")],
    reason: Annotated[str, typer.Option(help="Why, for the audit trail.")],
) -> None:
    """Undo a whole import, so that the corrected file can be sent."""
    from app.actor import command_line
    from app.imports import undoing

    with open_database() as database, database.session() as session:
        past = undoing.undo_import(session, command_line(), study, import_id, reason)
        typer.echo(f"The import of {past.filename} was undone.")


def _as_mapping(option: str, pairs: list[str]) -> dict[str, Any]:
    is_nested = option == "values"
    if wrong := [pair for pair in pairs if "=" not in pair or (is_nested and "::" not in pair)]:
        form = "COLUMN::VALUE=MEANING" if is_nested else "NAME=VALUE"
        raise InvalidInput.at(_FLAGS[option], f"Write {form}, not {wrong[0]!r}.")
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
        yield from _first([f"{c.label}: {_as_flags(c.options)}" for c in question.choices])
        if question.items:
            yield f"  Or answer for each, like {_as_flags(question.items[0].choices[0].options)}"
            yield from _first([f"  {item.label} {item.note}".rstrip() for item in question.items])
        if question.date_option:
            yield f"  {_FLAGS[question.date_option]} YYYY-MM-DD"
    yield f"\n{report.summary}"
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
        for word in (_FLAGS[option], each)
    )


def _flattened(setting: Any) -> list[str]:
    if not isinstance(setting, dict):
        return [setting]
    return [
        f"{name}{'::' if isinstance(value, dict) else '='}{each}"
        for name, value in setting.items()
        for each in _flattened(value)
    ]
