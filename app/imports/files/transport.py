"""SAS transport files (XPT), in which SDTM domains are handed over."""

import datetime as dt
import io
from collections.abc import Iterator, Sequence
from typing import Any

import pyreadstat

from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import MAX_ROWS, Cell, refuse_past_row_limit

SIGNATURE = b"HEADER RECORD*******LIB"
_DATA_HEADER = b"HEADER RECORD*******OBS"
_CARD_BYTES = 80
_DAMAGED = "This SAS transport file is damaged or cut short. Export it again."


def read_transport(content: bytes) -> Sheet:
    if len(content) % _CARD_BYTES:
        raise unreadable(_DAMAGED)
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("This SAS transport file holds several data sets. Export one a file.")
    columns = _columns(content)
    refuse_past_row_limit(max(map(len, columns.values()), default=0))

    def rows() -> Iterator[Sequence[Cell]]:
        yield list(columns)
        for row in zip(*columns.values(), strict=True):
            yield [_cell(value) for value in row]

    return Sheet(rows)


def _columns(content: bytes) -> dict[str, list[Any]]:
    # The format does not record its encoding.
    for encoding in (None, "WINDOWS-1252"):
        try:
            columns, about = pyreadstat.read_xport(
                io.BytesIO(content), encoding=encoding, row_limit=MAX_ROWS + 1, output_format="dict"
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError):
            continue
        # The format does not record its number of rows either, but a cut leaves part of one.
        data = content[content.find(_DATA_HEADER) + _CARD_BYTES :]
        left_over = len(data) % (sum(about.variable_storage_width.values()) or 1)
        if not data[len(data) - left_over :].strip(b" \0"):
            return columns
    raise unreadable(_DAMAGED)


def _cell(value: object) -> Cell:
    if value is None or value != value:
        return ""
    return value if isinstance(value, str | float | dt.date) else str(value)
