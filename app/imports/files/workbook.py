"""Excel workbooks.

calamine reads the values. It lays each sheet out as a full rectangle and drops number formats, so
the XML is scanned first: for the rectangle's size, and for cells that show something other than
they store (2.5% is stored as 0.025, subject 001017 as 1017, and March 2026 as its first day).
"""

import datetime as dt
import io
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from xml.parsers import expat

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from app.errors import TooLarge
from app.imports.files.sheet import Allowance, Sheet, unreadable
from app.imports.findings import Cell, refuse_past_row_limit
from app.parsing import units

Shown = dict[int, dict[int, str]]
"""By row and column, from 1, the mask that changes what a cell shows: one of the marks below, an
error such as #REF!, a format that pads with zeros, or a space and a unit."""

_UNCALCULATED, _STRUCK_OUT = "#UNCALCULATED FORMULA", "#STRUCK OUT"
PERCENT, _MONTH = "%", "yyyy-mm"
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "17": "mmm-yy"}
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
_DIGIT_MASK = re.compile(r'(?:-|"[^"]*"|\\.)*00(?:0|-|"[^"]*"|\\.)*')
_NUMBER_THEN_TEXT = re.compile(r'(?:[#0,.]+|General)((?: |"[^"]*"|\\.)+)')
_MAX_INDEX_BYTES = 20_000_000
"""For the parts that list sheets and styles, which are held whole."""

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, CalamineError),
    *(EOFError, LookupError, RuntimeError, ValueError),
)


def read_workbook(content: bytes, allowance: Allowance) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            layouts = _layouts(archive, allowance)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        filled = {name: layout for name, layout in layouts.items() if layout.height}
        return [
            Sheet(partial(sheet_rows, book.get_sheet_by_name(name), s.shown), name, hidden=s.hidden)
            for name, s in filled.items()
        ]
    except DAMAGE:
        raise unreadable("This workbook is damaged or cut short. Save it again as xlsx.") from None


class _SheetLayout:
    """One pass over a sheet's XML."""

    def __init__(self, masks: dict[str, str], allowance: Allowance, hidden: bool) -> None:
        self.hidden = hidden
        self.height = self.width = 0
        self.shown: Shown = defaultdict(dict)
        self._masks, self._allowance = masks, allowance
        self._row = self._column = 0
        self._mask: str | None = None
        self._kind: str | None = None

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
                self.shown[self._row][self._column] = mask
            if self._row > self.height or self._column > self.width:
                self._grow()

    def text(self, text: str) -> None:
        # calamine reads every error as blank, and a dose of #REF! would pass as none given.
        if self._kind == "e" and text.startswith("#"):
            self.shown[self._row][self._column] = text

    def _grow(self) -> None:
        before = self.height * self.width
        self.height, self.width = max(self.height, self._row), max(self.width, self._column)
        self._allowance.spend(cells=self.height * self.width - before)
        refuse_past_row_limit(self.height - 1)


def _layouts(archive: zipfile.ZipFile, allowance: Allowance) -> dict[str, _SheetLayout]:
    allowance.spend(unpacked_bytes=sum(member.file_size for member in archive.infolist()))
    links = _elements(archive, "xl/_rels/workbook.xml.rels")
    parts = {link["Id"]: link["Target"] for tag, link in links if tag == "Relationship"}
    sheets = [sheet for tag, sheet in _elements(archive, "xl/workbook.xml") if tag == "sheet"]
    allowance.spend(sheets=len(sheets))
    styles = _elements(archive, "xl/styles.xml") if "xl/styles.xml" in archive.namelist() else []
    masks, layouts = _masks_by_style(styles), {}
    for sheet in sheets:
        part = posixpath.normpath(posixpath.join("/xl", parts.pop(sheet["id"]))).lstrip("/")
        layout = _SheetLayout(masks, allowance, hidden=sheet.get("state", "visible") != "visible")
        parse_part(archive, part, layout.element, layout.text)
        layouts[sheet["name"]] = layout
    return layouts


def _elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
    """Return every element of a small part, without namespace prefixes."""
    if archive.getinfo(part).file_size > _MAX_INDEX_BYTES:
        raise TooLarge("This workbook has too many styles or names. Save it as CSV.")
    found: list[tuple[str, dict[str, str]]] = []

    def keep(tag: str, attributes: dict[str, str]) -> None:
        local = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        found.append((tag.rpartition(":")[2], local))

    parse_part(archive, part, keep)
    return found


def parse_part(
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


def sheet_rows(sheet: CalamineSheet, shown: Shown) -> Iterator[list[Cell]]:
    for number, values in enumerate(sheet.to_python(skip_empty_area=False), 1):
        row = [_cell(value) for value in values]
        for column, mask in shown.get(number, {}).items():
            row += [""] * (column - len(row))
            row[column - 1] = _as_shown(row[column - 1], mask)
        yield row


def _cell(value: object) -> Cell:
    if isinstance(value, str | float | dt.date):
        return value
    return float(value) if type(value) is int else str(value)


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
    if PERCENT in symbols:
        return PERCENT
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
    if mask == PERCENT:
        return f"{cell * 100:.10g}%"
    if mask.startswith(" "):
        return f"{cell:.6f}{mask}"  # Never three decimals, which could be read as thousands.
    return _padded(cell, mask) if cell.is_integer() and cell >= 0 else cell


def _padded(number: float, mask: str) -> str:
    pieces = re.findall(r'"[^"]*"|\\.|.', mask)
    digits = f"{number:0{pieces.count('0')}.0f}"
    places = [digits[: len(digits) - pieces.count("0") + 1], *digits[1 - pieces.count("0") :]]
    return "".join(places.pop(0) if piece == "0" else piece.strip('"\\') for piece in pieces)
