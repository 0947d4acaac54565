"""Rows of cells, whatever kind of file they came from."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from app.errors import InvalidInput, TooLarge
from app.imports.findings import Cell

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 5_000_000
MAX_SHEETS = 200


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Sequence[Cell]]]
    """Every row from the first, empty ones too. Text is parsed as it is asked for."""
    name: str = ""
    separator: str = ""
    hidden: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)
    """What a data set says of each variable, by its name."""
    format_name: str = ""


@dataclass
class Allowance:
    """What is left of the limits, which all the parts of one file share."""

    unpacked_bytes: int = MAX_UNPACKED_BYTES
    cells: int = MAX_CELLS
    sheets: int = MAX_SHEETS

    def spend(self, *, unpacked_bytes: int = 0, cells: int = 0, sheets: int = 0) -> None:
        self.unpacked_bytes -= unpacked_bytes
        self.cells -= cells
        self.sheets -= sheets
        if self.unpacked_bytes < 0:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise TooLarge(f"A workbook may unpack to at most {limit} MB. Save it as CSV.")
        if self.cells < 0:
            raise TooLarge(
                f"A workbook or data set may span at most {MAX_CELLS:,} cells, even if empty. "
                "Delete stray cells far below or beside the table, or save it as CSV."
            )
        if self.sheets < 0:
            raise TooLarge(f"A file may have at most {MAX_SHEETS} sheets or tables.")


def as_cell(value: object) -> Cell:
    """Return a value that a library has read as text, a number or a date. NaN is blank."""
    if value is None or value != value:
        return ""
    if isinstance(value, str | float | dt.date):
        return value
    return float(value) if type(value) is int else str(value)


def table_sheet(names: list[Any], rows: Callable[[], Iterable[Any]], **about: Any) -> Sheet:
    """Return a sheet of headings and rows. `about` gives its other fields."""
    return Sheet(lambda: (list(map(as_cell, row)) for row in chain([names], rows())), **about)


def unreadable(message: str) -> InvalidInput:
    return InvalidInput.at("file", message)
