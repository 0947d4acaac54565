"""Which of a file's tables are read, and in which format."""

import re
from collections import defaultdict

from app.imports.findings import Extraction, as_text
from app.imports.formats import marks
from app.imports.formats.columns import Columns
from app.imports.formats.endings import Endings
from app.imports.formats.hicdep import is_hicdep, read_hicdep
from app.imports.formats.names import plain
from app.imports.formats.sdtm import read_sdtm, sdtm_domain
from app.imports.formats.spreadsheet import read_spreadsheet
from app.imports.formats.table import Table
from app.imports.options import ENDINGS
from app.parsing.text import quoted


def read_tables(tables: list[Table], found: Extraction) -> None:
    own_layouts = []
    for table in tables:
        name = table.sheet.name
        if name:
            found.taken["sheets"][name] = found.settled("sheets", name) or "read"
        if found.settled("sheets", name) == "ignore":
            continue
        if domain := sdtm_domain(table):
            read_sdtm(table, domain, found)
        elif is_hicdep(table):
            read_hicdep(table, found)
        else:
            own_layouts.append(Columns.recognise(table, found))
    promising = [columns for columns in own_layouts if _is_promising(columns)]
    others = [each for each in own_layouts if each not in promising and not _read_endings(each)]
    if others and not promising and not found.formats:
        promising = [max(others, key=lambda columns: columns.table.score)]
    for columns in promising:
        read_spreadsheet(columns, found)
    for name in (columns.table.sheet.name for columns in others if columns not in promising):
        found.taken["sheets"][name] = "ignore"
        found.note(f"Sheet {quoted(name)} names no subject with a count or dose: not read.")
    _ask_of_sheets([columns.table.sheet.name for columns in promising], len(tables), found)


def _is_promising(columns: Columns) -> bool:
    """Whether the table may hold something of ours, so that passing it over would be a guess."""
    table = columns.table
    if columns.found.settled("sheets", table.sheet.name):
        return True
    is_dated = any(profile.holds_dates for profile in table.profiles) or columns.having("day")
    is_named_so = re.search(r"dos[ei]|inje[ck]|cd4|il.?7", plain(table.sheet.name))
    if is_dated and (is_named_so or columns.having("dose_date", "dose_status", "value")):
        return True
    return columns.may_hold_values and bool(is_dated or columns.having("subject"))


def _read_endings(columns: Columns) -> bool:
    """Read a table that has no values. Returns whether it says that anyone died or withdrew."""
    found, table, subject = columns.found, columns.table, columns.first("subject")
    asides = [aside for aside in columns.asides() if aside.topic != "harmless"]
    endings = Endings(found, table.sheet.name, asides, columns.ending_columns)
    before = len(found.findings)
    for number, row in table.rows(None) if subject >= 0 else ():
        endings.look_in(number, row, row[subject])
    if len(found.findings) == before:
        return False
    unknown = (table.profiles[aside.position] for aside in asides if aside.topic == "unknown")
    if any(max(profile.numbers, default=0) >= 100 for profile in unknown):
        return False  # These may be counts under a name of the study's own.
    found.formats["Deaths and withdrawals"] = None
    return True


def _ask_of_sheets(names: list[str], tables: int, found: Extraction) -> None:
    """A sheet's name stands beside all its rows: "Placebo", "ConMeds", "Planned"."""
    if not any(names):
        return
    sheets_of: dict[str, set[str]] = defaultdict(set)
    of_one_patient = set()
    for finding in found.findings:
        source = finding.source
        sheets_of[source.quantity].add(source.sheet)
        if as_text(finding.subject) == source.sheet:
            of_one_patient.add(source.sheet)
    telling = sheets_of["dose"] - (sheets_of["cd4"] if tables == 1 else set())
    telling = telling | (sheets_of["cd4"] if len(sheets_of["cd4"]) > 1 else set())
    holding = {name for kind, each in sheets_of.items() if kind not in ENDINGS for name in each}
    doubted = [
        name
        for name in names
        if name in holding - of_one_patient
        and not found.settled("sheets", name)
        and (
            marks.may_not_have_happened(name)
            or (name in telling and not marks.is_plain(name.rpartition("/")[2]))
        )
    ]
    for name in doubted:
        found.ask_of_each(
            "A sheet may hold plans or other drugs. Are there real results, or IL-7 that was "
            "really given, in {}?",
            name,
            [
                ("Read it", {"sheets": {name: "read"}}),
                ("Do not read it", {"sheets": {name: "ignore"}}),
            ],
            most=None,
        )
    if doubted:
        found.findings = [each for each in found.findings if each.source.sheet not in doubted]
