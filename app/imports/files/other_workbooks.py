"""OpenDocument (ods) and old Excel (xls) workbooks."""

import io
import subprocess
import sys
import zipfile
from collections import defaultdict
from functools import partial

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from app.imports.files.sheet import Allowance, Sheet, unreadable
from app.imports.files.workbook import DAMAGE, PERCENT, Shown, parse_part, sheet_rows
from app.imports.findings import refuse_past_row_limit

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


def read_xls(content: bytes, allowance: Allowance) -> list[Sheet]:
    # calamine lays out every sheet whole as it opens an xls file, and aborts the process if that
    # is too large. So the file is first opened in another process, with little memory.
    command = [sys.executable, "-c", _XLS_TRIAL]
    try:
        subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS, check=True)
        return _sheets(content, defaultdict(dict), allowance)
    except (*DAMAGE, subprocess.SubprocessError):
        raise unreadable(
            "This is a damaged, vast or password-protected workbook, or another Office document. "
            "Save the table as a plain xlsx."
        ) from None


def read_ods(content: bytes, allowance: Allowance) -> list[Sheet]:
    try:
        layout = _OdsLayout(Allowance(cells=allowance.cells))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            allowance.spend(unpacked_bytes=sum(each.file_size for each in archive.infolist()))
            parse_part(archive, "content.xml", layout.element, layout.text)
        return _sheets(content, layout.shown, allowance)
    except DAMAGE:
        raise unreadable("This workbook is damaged or cut short. Save it again.") from None


def _sheets(content: bytes, shown: dict[str, Shown], allowance: Allowance) -> list[Sheet]:
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    allowance.spend(sheets=len(book.sheets_metadata))
    for about in book.sheets_metadata:
        sheet = book.get_sheet_by_name(about.name)
        if sheet.end:
            allowance.spend(cells=(sheet.end[0] + 1) * (sheet.end[1] + 1))
            is_hidden = about.visible != SheetVisibleEnum.Visible
            rows = partial(sheet_rows, sheet, shown[about.name])
            sheets.append(Sheet(rows, about.name, hidden=is_hidden))
    return sheets


class _OdsLayout:
    """One pass over the XML, in which a few bytes can repeat a cell a billion times.

    It also notes the cells that show something other than they store.
    """

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self.shown: dict[str, Shown] = defaultdict(lambda: defaultdict(dict))
        self._sheet, self._height, self._width = "", 0, 0
        self._rows = self._columns = range(1, 1)
        self._is_whole_number = False

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "table":
            self._sheet, self._height, self._width = attributes.get("table:name", ""), 0, 0
            self._rows = range(1, 1)
        elif tag == "table-row":
            self._rows = _next(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns = range(1, 1)
        elif tag in ("table-cell", "covered-table-cell"):
            self._columns = _next(self._columns, attributes.get("table:number-columns-repeated"))
            kind = attributes.get("office:value-type")
            self._is_whole_number = kind == "float"
            if kind or any("value" in name or "formula" in name for name in attributes):
                self._grow()
            if kind == "percentage":
                self._mark(PERCENT)

    def text(self, text: str) -> None:
        if self._is_whole_number and text.startswith("0") and text.isdecimal() and len(text) > 1:
            self._mark("0" * len(text))
        elif text.startswith("#") and text.endswith(("!", "?")):
            self._grow()
            self._mark(text)

    def _grow(self) -> None:
        height, width = max(self._height, self._rows[-1]), max(self._width, self._columns[-1])
        self.allowance.spend(cells=height * width - self._height * self._width)
        refuse_past_row_limit(height - 1)
        self._height, self._width = height, width

    def _mark(self, mask: str) -> None:
        for row in self._rows:
            self.shown[self._sheet][row].update(dict.fromkeys(self._columns, mask))


def _next(places: range, repeats: str | None) -> range:
    return range(places.stop, places.stop + max(int(repeats or 1), 1))
