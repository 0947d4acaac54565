"""Workbooks: xlsx, ods and xls.

calamine reads the values. It lays each sheet out as a full rectangle and drops number formats, so
the XML is scanned first: for the rectangle's size, and for cells that show something other than
they store (2.5% is stored as 0.025, subject 001017 as 1017, and March 2026 as its first day).
"""

import datetime as dt
import io
import posixpath
import re
import subprocess
import sys
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from xml.parsers import expat

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from app.errors import TooLarge
from app.imports.files.sheet import Allowance, Sheet, as_cell, unreadable
from app.imports.findings import Cell, refuse_past_row_limit
from app.parsing import units

Shown = dict[int, dict[int, str]]
"""The mask of each cell that shows other than it stores, by row and column from 1. A mask is a
mark below, an error such as #REF!, a format that pads with zeros, or a space and a unit.
"""

_UNCALCULATED, _STRUCK_OUT = "#UNCALCULATED FORMULA", "#STRUCK OUT"
_PERCENT, _MONTH = "%", "yyyy-mm"
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "17": "mmm-yy"}
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
_DIGIT_MASK = re.compile(r'(?:-|"[^"]*"|\\.)*00(?:0|-|"[^"]*"|\\.)*')
_NUMBER_THEN_TEXT = re.compile(r'(?:[#0,.]+|General)((?: |"[^"]*"|\\.)+)')
_MAX_INDEX_BYTES = 20_000_000
"""The limit on the parts that list sheets and styles, which are held whole."""
XLS_NOTE = (
    "An xls file is read without its formats, so a percentage, an id padded with zeros or a "
    "struck-out cell is not seen as such. If it has any, save it as xlsx."
)
_XLS_TRIAL = """
import contextlib, io, sys, python_calamine
with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (400_000_000, 400_000_000))
python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
"""
_SECONDS = 30

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, CalamineError),
    *(EOFError, LookupError, RuntimeError, ValueError),
)


class _Layout:
    """One pass over a workbook's XML, for the size of each sheet and for what its cells show."""

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = replace(allowance)  # The cells are paid for when calamine reads them.
        self.shown: dict[str, Shown] = defaultdict(lambda: defaultdict(dict))
        """By name, for each sheet that has a value."""
        self.start("")

    def start(self, sheet: str) -> None:
        self.sheet, self.height, self.width = sheet, 0, 0

    def grow(self, row: int, column: int) -> None:
        height, width = max(self.height, row), max(self.width, column)
        self.allowance.spend(cells=height * width - self.height * self.width)
        refuse_past_row_limit(height - 1)
        self.height, self.width = height, width
        self.shown.setdefault(self.sheet, defaultdict(dict))


class XlsxLayout(_Layout):
    def __init__(self, archive: zipfile.ZipFile, allowance: Allowance) -> None:
        super().__init__(allowance)
        links = _elements(archive, "xl/_rels/workbook.xml.rels")
        parts = {link["Id"]: link["Target"] for tag, link in links if tag == "Relationship"}
        sheets = [sheet for tag, sheet in _elements(archive, "xl/workbook.xml") if tag == "sheet"]
        self.allowance.spend(sheets=len(sheets))
        has_styles = "xl/styles.xml" in archive.namelist()
        self._masks = _masks_by_style(_elements(archive, "xl/styles.xml") if has_styles else [])
        self._mask: str | None = None
        self._kind: str | None = None
        for sheet in sheets:
            self.start(sheet["name"])
            self._row = self._column = 0
            part = posixpath.normpath(posixpath.join("/xl", parts.pop(sheet["id"]))).lstrip("/")
            _parse_part(archive, part, self.element, self.text)

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self._row, self._column = int(place[len(letters) :]), _column_number(letters)
            else:
                self._column += 1
            self._kind = attributes.get("t")
            self._mask = self._masks.get(attributes.get("s", "0"))
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag in ("v", "is", "f"):
            if mask := self._mask or (tag == "f" and self._kind != "str" and _UNCALCULATED):
                self.shown[self.sheet][self._row][self._column] = mask
            if self._row > self.height or self._column > self.width:
                self.grow(self._row, self._column)

    def text(self, text: str) -> None:
        # calamine reads every error as blank, and a dose of #REF! would pass as none given.
        if self._kind == "e" and text.startswith("#"):
            self.shown[self.sheet][self._row][self._column] = text


class OdsLayout(_Layout):
    """The layout of an ods file, in which a few bytes can repeat a cell a billion times."""

    def __init__(self, archive: zipfile.ZipFile, allowance: Allowance) -> None:
        super().__init__(allowance)
        self._rows = self._columns = range(1, 1)
        self._is_whole_number = False
        _parse_part(archive, "content.xml", self.element, self.text)

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "table":
            self.start(attributes.get("table:name", ""))
            self._rows = range(1, 1)
        elif tag == "table-row":
            self._rows = _next(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns = range(1, 1)
        elif tag in ("table-cell", "covered-table-cell"):
            self._columns = _next(self._columns, attributes.get("table:number-columns-repeated"))
            kind = attributes.get("office:value-type")
            self._is_whole_number = kind == "float"
            if kind or any("value" in name or "formula" in name for name in attributes):
                self.grow(self._rows[-1], self._columns[-1])
            if kind == "percentage":
                self._mark(_PERCENT)

    def text(self, text: str) -> None:
        if self._is_whole_number and text.startswith("0") and text.isdecimal() and len(text) > 1:
            self._mark("0" * len(text))
        elif text.startswith("#") and text.endswith(("!", "?")):
            self.grow(self._rows[-1], self._columns[-1])
            self._mark(text)

    def _mark(self, mask: str) -> None:
        for row in self._rows:
            self.shown[self.sheet][row].update(dict.fromkeys(self._columns, mask))


def _next(places: range, repeats: str | None) -> range:
    return range(places.stop, places.stop + max(int(repeats or 1), 1))


def _elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
    """Return every element of a small part, without namespace prefixes."""
    if archive.getinfo(part).file_size > _MAX_INDEX_BYTES:
        raise TooLarge("This workbook has too many styles or names. Save it as CSV.")
    found: list[tuple[str, dict[str, str]]] = []

    def keep(tag: str, attributes: dict[str, str]) -> None:
        local = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        found.append((tag.rpartition(":")[2], local))

    _parse_part(archive, part, keep)
    return found


def _parse_part(
    archive: zipfile.ZipFile,
    part: str,
    on_element: Callable[[str, dict[str, str]], None],
    on_text: Callable[[str], None] | None = None,
) -> None:
    def refuse_entities(*_: object) -> None:
        raise ValueError("A workbook declares no document type.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = on_element, on_text
    parser.StartDoctypeDeclHandler = refuse_entities
    with archive.open(part) as stream:
        parser.ParseFile(stream)


@lru_cache(maxsize=1024)
def _column_number(letters: str) -> int:
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(reversed(letters.upper()[:8])))


def read_xls(content: bytes, allowance: Allowance) -> list[Sheet]:
    # calamine lays out every sheet whole as it opens an xls file, and aborts the process if that
    # is too large. So the file is first opened in another process, with little memory.
    command = [sys.executable, "-c", _XLS_TRIAL]
    try:
        subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS, check=True)
        return read_sheets(content, None, allowance)
    except (*DAMAGE, subprocess.SubprocessError):
        raise unreadable(
            "This is a damaged, vast or password-protected workbook, or another Office document. "
            "Save the table as a plain xlsx."
        ) from None


def read_sheets(
    content: bytes, shown: dict[str, Shown] | None, allowance: Allowance
) -> list[Sheet]:
    """Return the sheets that have a value. If the XML was scanned, only those that it found."""
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    allowance.spend(sheets=len(book.sheets_metadata))
    for about in (each for each in book.sheets_metadata if shown is None or each.name in shown):
        sheet = book.get_sheet_by_name(about.name)
        if sheet.end:
            allowance.spend(cells=(sheet.end[0] + 1) * (sheet.end[1] + 1))
            rows = partial(_rows, sheet, shown[about.name] if shown else {})
            sheets.append(Sheet(rows, about.name, hidden=about.visible != SheetVisibleEnum.Visible))
    return sheets


def _rows(sheet: CalamineSheet, shown: Shown) -> Iterator[list[Cell]]:
    for number, values in enumerate(sheet.to_python(skip_empty_area=False), 1):
        row = list(map(as_cell, values))
        for column, mask in shown.get(number, {}).items():
            row += [""] * (column - len(row))
            row[column - 1] = _as_shown(row[column - 1], mask)
        yield row


def _masks_by_style(elements: list[tuple[str, dict[str, str]]]) -> dict[str, str]:
    """Return the mask of each style number, from the elements of the workbook's styles."""
    codes, in_cell_styles = dict(_BUILT_IN_FORMATS), False
    font, struck_fonts = -1, set()
    masks: list[str | None] = []
    for tag, attributes in elements:
        in_cell_styles |= tag == "cellXfs"
        if in_cell_styles:
            if tag == "xf" and attributes.get("fontId") in struck_fonts:
                masks.append(_STRUCK_OUT)
            elif tag == "xf":
                masks.append(_mask(codes.get(attributes.get("numFmtId", ""), "")[:255]))
        elif tag == "numFmt":
            codes[attributes["numFmtId"]] = attributes["formatCode"]
        elif tag == "font":
            font += 1
        elif tag == "strike" and attributes.get("val") not in ("0", "false"):
            struck_fonts.add(str(font))
    return {str(number): mask for number, mask in enumerate(masks) if mask}


def _mask(code: str) -> str | None:
    symbols = _LITERAL.sub("", code).lower()
    if _PERCENT in symbols:
        return _PERCENT
    if "y" in symbols and "d" not in symbols:
        return _MONTH
    suffix = _NUMBER_THEN_TEXT.fullmatch(code)
    text = re.sub(r'["\\]', "", suffix[1]).strip() if suffix else ""
    if units.is_percent(text) or any(units.sizes(text)):
        return f" {text}"
    return code if _DIGIT_MASK.fullmatch(code) else None


def _as_shown(cell: Cell, mask: str) -> Cell:
    if mask == _STRUCK_OUT:
        return cell if cell == "" else mask
    if mask.startswith("#"):
        return mask if cell == "" else cell
    if mask == _MONTH:
        # Any other day than the first was really entered, though the format hides it.
        return f"{cell:%Y-%m}" if isinstance(cell, dt.date) and cell.day == 1 else cell
    if not isinstance(cell, float):
        return cell
    if mask == _PERCENT:
        return f"{cell * 100:.10g}%"
    if mask.startswith(" "):
        return f"{cell:.6f}{mask}"  # Never three decimals, which could be read as thousands.
    return _padded(cell, mask) if cell.is_integer() and cell >= 0 else cell


def _padded(number: float, mask: str) -> str:
    pieces = re.findall(r'"[^"]*"|\\.|.', mask)
    digits = f"{number:0{pieces.count('0')}.0f}"
    places = [digits[: len(digits) - pieces.count("0") + 1], *digits[1 - pieces.count("0") :]]
    return "".join(places.pop(0) if piece == "0" else piece.strip('"\\') for piece in pieces)
