"""Recognises a file and its format, and draws the findings out of it."""

import re
from dataclasses import dataclass, field

from app.errors import TooLarge
from app.imports.files import transport
from app.imports.files.delimited import possible_sheets
from app.imports.files.sheet import unreadable
from app.imports.files.text import decode
from app.imports.files.workbook import read_workbook
from app.imports.findings import Extraction
from app.imports.formats.columns import Columns
from app.imports.formats.fhir import read_fhir
from app.imports.formats.hicdep import is_hicdep, read_hicdep
from app.imports.formats.sdtm import read_sdtm, sdtm_domain
from app.imports.formats.spreadsheet import read_spreadsheet
from app.imports.formats.table import Table, find_table
from app.parsing.text import quoted

MAX_FILE_BYTES = 50 * 2**20

_NOT_WHAT_HAPPENED = re.compile(r"\bplan|schedul|forecast|example|randomi", re.I)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook. Save it as a plain xlsx",
    b"%PDF": "a PDF. Ask for the results as CSV or xlsx",
    b"\x1f\x8b": "a compressed file. Unpack it first",
    b"**COMPRESSED**": "a SAS CPORT file. Export it as XPORT (XPT)",
}


@dataclass
class Document:
    """A file opened as far as its headings, which decide what kept mapping applies to it."""

    tables: list[Table] = field(default_factory=list)
    fhir: str = ""
    notes: list[str] = field(default_factory=list)
    encoding_is_assumed: bool = False

    @property
    def layout(self) -> list[str]:
        names = {name.casefold() for table in self.tables for name in table.names}
        return sorted(names) or ["FHIR"]


def open_document(content: bytes) -> Document:
    if len(content) > MAX_FILE_BYTES:
        raise TooLarge(f"A file may be at most {MAX_FILE_BYTES // 2**20} MB. Split it.")
    for signature, kind in _OTHER_KINDS.items():
        if content.startswith(signature):
            raise unreadable(f"This is {kind}.")
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        document = _open_workbook(content)
    elif content.startswith(transport.SIGNATURE):
        document = Document(list(filter(None, [find_table(transport.read_transport(content))])))
    else:
        document = _open_text(content)
    if not document.tables and not document.fhir:
        raise unreadable(
            "No table was found. It needs a row of headings, such as subject, date, cd4, "
            "separated by commas, semicolons, tabs or bars."
        )
    return document


def _open_workbook(content: bytes) -> Document:
    document = Document()
    for sheet in read_workbook(content):
        if table := None if sheet.hidden else find_table(sheet):
            document.tables.append(table)
        else:
            why = "is hidden" if sheet.hidden else "holds no table"
            document.notes.append(f"Sheet {quoted(sheet.name)} {why}, and was not read.")
    return document


def _open_text(content: bytes) -> Document:
    text, assumed = decode(content)
    start = text[:1000].lstrip()
    if not text.strip():
        raise unreadable("The file is empty.")
    if start.startswith(("<?xml", "<Bundle", "<html", "<!", "<table", "<ODM")):
        raise unreadable("This is XML or HTML. Send a table as CSV or xlsx, and FHIR as JSON.")
    document = Document(encoding_is_assumed=assumed)
    if assumed:
        document.notes.append("The file is not UTF-8, so it was read as Windows-1252.")
    if start.removeprefix("[").lstrip().startswith(("{", "]")):
        document.fhir = text
    elif tables := list(filter(None, map(find_table, possible_sheets(text)))):
        document.tables = [max(tables, key=lambda table: table.score)]
    return document


def extract(document: Document, found: Extraction) -> None:
    found.encoding_is_assumed = document.encoding_is_assumed
    for note in document.notes:
        found.note(note)
    if document.fhir:
        read_fhir(document.fhir, found)
    own_layouts = []
    for table in document.tables:
        if not _is_wanted(table.sheet.name, found):
            continue
        if domain := sdtm_domain(table):
            read_sdtm(table, domain, found)
        elif is_hicdep(table):
            read_hicdep(table, found)
        else:
            own_layouts.append(Columns.recognise(table, found))
    promising = [
        columns
        for columns in own_layouts
        if (columns.may_hold_values and columns.having("subject"))
        or found.settled("sheets", columns.table.sheet.name)
    ]
    if own_layouts and not promising and not found.formats:
        promising = [max(own_layouts, key=lambda columns: columns.table.score)]
    for columns in own_layouts:
        if columns in promising:
            read_spreadsheet(columns, found)
        else:
            name = columns.table.sheet.name
            found.taken["sheets"][name] = "ignore"
            found.note(f"Sheet {quoted(name)} names no subject with a count or dose: not read.")


def _is_wanted(sheet: str, found: Extraction) -> bool:
    if not sheet:
        return True
    choice = found.settled("sheets", sheet)
    if not choice and _NOT_WHAT_HAPPENED.search(sheet):
        found.ask(
            f"Does the sheet {quoted(sheet)} record what was really measured and given?",
            [("Yes: read it", {"sheets": {sheet: "read"}})],
            sheet,
        )
        return False
    found.taken["sheets"][sheet] = choice or "read"
    return bool(choice != "ignore")
