"""A file on its way out, and CSV that is safe to open in a spreadsheet."""

import csv
import datetime as dt
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

CsvValue = str | int | float | dt.date | None

# Where commas are decimal marks, a spreadsheet starts a new cell at a semicolon, quoted or not.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""", re.MULTILINE)


def csv_bytes(
    header: Sequence[str], rows: Iterable[Sequence[CsvValue]], *, for_excel: bool = True
) -> bytes:
    """Write a CSV file, in which text that would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(header)
    writer.writerows(map(_inert, row) for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte order mark, which trips up scripts: add it when needed.
    return text.encode("utf-8-sig" if for_excel and not text.isascii() else "utf-8")


def _inert(cell: CsvValue) -> CsvValue:
    if isinstance(cell, str):
        return _FORMULA_START.sub(r"\1'", cell)
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return cell


class Download(NamedTuple):
    name: str
    """What the file is about, for its name. It may be anything that a user typed."""
    content: bytes
