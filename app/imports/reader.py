"""Recognises a file by its content, opens it, and reads its records."""

import io
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from app.errors import InvalidInput, TooLarge
from app.imports.files import hl7_messages, workbook
from app.imports.files.hl7_messages import Orders
from app.imports.files.json_tables import read_json_table
from app.imports.files.refusals import refuse_archive, refuse_binary, refuse_markup
from app.imports.files.sheet import Allowance, Sheet, unreadable
from app.imports.files.statistical import data_set_kind, read_data_set
from app.imports.files.text import decode, other_readings, possible_sheets, spaced_sheet
from app.imports.findings import Extraction, as_name, refuse_past_row_limit
from app.imports.formats.fhir import read_fhir
from app.imports.formats.named_rows import ask_about_tests
from app.imports.formats.sheets import read_tables
from app.imports.formats.table import Table, find_table
from app.imports.options import Encoding
from app.imports.plausibility import hold_back_implausible
from app.imports.records import Record, assemble
from app.imports.report import answers
from app.parsing.text import quoted

MAX_FILE_BYTES = 50 * 2**20
FORMATS = (
    "CSV or another text table; xlsx, xls or ods; SAS, SPSS or Stata; Dataset-JSON, FHIR or "
    "HL7 v2; or a ZIP of these."
)

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OFFICE_97 = b"\xd0\xcf\x11\xe0"
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_NO_DATA = (".pdf", ".doc", ".docx", ".html", ".xsl", ".md", ".png", ".jpg", ".r", ".sps", ".sas")


@dataclass
class Document:
    """A file opened as far as its headings, which decide what kept mapping applies to it."""

    tables: list[Table] = field(default_factory=list)
    fhir: str = ""
    notes: list[str] = field(default_factory=list)
    encoding: Encoding | None = None
    encoding_is_assumed: bool = False
    other_readings: dict[Encoding, str] = field(default_factory=dict)
    allowance: Allowance = field(default_factory=Allowance)
    earlier_orders: Callable[[], Orders] = dict
    orders: Orders = field(default_factory=dict)
    """The standing results of each HL7 order that this file speaks of."""

    @property
    def layout(self) -> list[str]:
        names = {name.casefold() for table in self.tables for name in table.names}
        return sorted(names) or ["FHIR"]


def open_document(content: bytes, document: Document | None = None) -> Document:
    """Open a file. `document` may bring an encoding, and the orders of earlier HL7 files."""
    if len(content) > MAX_FILE_BYTES:
        raise TooLarge(f"A file may be at most {MAX_FILE_BYTES // 2**20} MB. Split it.")
    _open(content, document := document or Document())
    if not document.tables and not document.fhir:
        raise unreadable(
            "No table was found. It needs a row of headings, such as subject, date, cd4, "
            "separated by commas, semicolons, tabs, bars or spaces."
        )
    return document


def read_records(document: Document, found: Extraction) -> list[Record]:
    """Return the records, and empty the document, which can be as large as all that follows."""
    found.encoding_is_assumed = document.encoding_is_assumed
    found.notes |= dict.fromkeys(document.notes, "")
    if document.fhir:
        read_fhir(document.fhir, found)
    read_tables(document.tables, found)
    ask_about_tests(found)
    if found.asked and document.other_readings:
        found.asked.clear()  # Nobody could read them.
        labels = {page: f"{as_name(t)} ({page})" for page, t in document.other_readings.items()}
        text = "The file does not name its alphabet. Which of these is written correctly?"
        found.ask(text, answers(labels, "encoding"))
    document.tables, document.fhir = [], ""
    records = hold_back_implausible(found, assemble(found))
    found.findings.clear()  # Each record keeps its own.
    return records


def _open(content: bytes, document: Document, member: str = "") -> None:
    """Add a file's tables to the document. `member` is the file's name within a ZIP."""
    refuse_binary(content)
    if content.startswith(_ZIP):
        sheets = _open_zipped(content, document, member)
    elif content.startswith(_OFFICE_97):
        sheets = workbook.read_xls(content, document.allowance)
        document.notes.append(workbook.XLS_NOTE)
    elif kind := data_set_kind(content):
        sheets = [read_data_set(content, kind, document.allowance)]
    else:
        sheets = _open_text(content, document)
    for sheet in sheets:
        sheet = replace(sheet, name=as_name(" ".join([member, sheet.name])))
        if table := None if sheet.hidden else find_table(sheet):
            document.tables.append(table)
        else:
            why = "is hidden" if sheet.hidden else "holds no table"
            document.notes.append(f"Sheet {quoted(sheet.name)} {why}, and was not read.")


def _open_zipped(content: bytes, document: Document, member: str) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts, allowance = archive.namelist(), document.allowance
            is_xlsx = "xl/workbook.xml" in parts
            if is_xlsx or ("mimetype" in parts and archive.open("mimetype").read(99) == _ODS):
                allowance.spend(unpacked_bytes=sum(each.file_size for each in archive.infolist()))
                layout = workbook.XlsxLayout if is_xlsx else workbook.OdsLayout
                return workbook.read_sheets(content, layout(archive, allowance).shown, allowance)
            refuse_archive(archive, is_nested=bool(member))
            members = _unpacked(archive, document)
    except workbook.DAMAGE:
        raise unreadable("This workbook or ZIP is damaged or cut short. Save it again.") from None
    for name, data in members.items():
        try:
            _open(data, document, name)
        except InvalidInput as refusal:
            raise unreadable(f"In {quoted(name)}: {refusal.errors[0].message}") from None
    return []


def _unpacked(archive: zipfile.ZipFile, document: Document) -> dict[str, bytes]:
    wanted = []
    document.allowance.spend(sheets=sum(not each.is_dir() for each in archive.infolist()))
    for each in archive.infolist():
        name = each.filename.rpartition("/")[2].lower()
        if name.endswith(_NO_DATA) or name == "define.xml" or name.startswith("readme"):
            document.notes.append(f"{quoted(each.filename)} is a document, and was not read.")
        elif each.file_size and not name.startswith((".", "~$")):
            wanted.append(each)
    if sum(each.file_size for each in wanted) > MAX_FILE_BYTES:
        raise TooLarge(f"A ZIP may unpack to at most {MAX_FILE_BYTES // 2**20} MB. Split it.")
    if len({as_name(each.filename).casefold() for each in wanted}) < len(wanted):
        raise unreadable("Two files in this ZIP have the same name. Rename one.")
    members = {each.filename: archive.open(each).read(each.file_size) for each in wanted}
    texts = (data for data in members.values() if not data.startswith((*_ZIP, _OFFICE_97)))
    refuse_past_row_limit(sum(data.count(b"\n") - 1 for data in texts))
    return members


def _open_text(content: bytes, document: Document) -> list[Sheet]:
    text, assumed = decode(content, document.encoding)
    start = text[:1000].lstrip()
    if not text.strip():
        raise unreadable("The file is empty.")
    refuse_markup(start)
    if assumed:
        document.encoding_is_assumed = True
        document.other_readings = document.other_readings or other_readings(content)
        document.notes.append("The file is not UTF-8, so it was read as Windows-1252.")
    if hl7_messages.START.match(start):
        return [hl7_messages.read_messages(text, document.earlier_orders(), document.orders)]
    if start.removeprefix("[").lstrip().startswith(("{", "]")):
        if '"resourceType"' not in text:
            return [read_json_table(text, document.allowance)]
        document.fhir = f"{document.fhir}\n{text}" if document.fhir else text
        return []
    tables = list(filter(None, map(find_table, possible_sheets(text))))
    if not any(table.score[0] for table in tables):
        spaced = find_table(spaced_sheet(text))
        if spaced and (spaced.score[0] or not tables):
            even = sum(len(row) == len(spaced.written) for row in spaced.first_rows)
            tables += [spaced] if even * 2 >= len(spaced.first_rows) > 0 else []
    return [max(tables, key=lambda table: table.score).sheet] if tables else []
