"""CSV and its kin."""

import csv
import re
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain

from app.errors import TooLarge
from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import refuse_past_row_limit

SEPARATORS = "\t;,|"
_MAX_LINE_LENGTH = 1_000_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?\s', re.I)
_END = "\0"


def possible_sheets(text: str) -> list[Sheet]:
    """The text as split by each separator that it may have. The headings will tell which."""
    refuse_past_row_limit(max(text.count("\n"), text.count("\r")) - 1)
    declared = _DECLARED.match(text)
    separators = declared[1] if declared and declared[1] in SEPARATORS else SEPARATORS
    return [Sheet(partial(_rows, text, mark), separator=mark) for mark in separators]


def spaced_sheet(text: str) -> Sheet:
    """The text as split by runs of spaces, which is how NONMEM writes its tables."""
    return Sheet(lambda: (line.split() for line in _lines(text)), separator=" ")


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    # A quote left open swallows the rest of the file, and with it the line added here.
    lines = chain(_lines(text), [_END])
    number = 0
    try:
        for number, row in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True)):
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                number -= 1
                break
            yield list(map(sys.intern, row))  # Ids, dates and units repeat, and all are kept.
    except csv.Error:
        pass
    raise unreadable(
        f'Near row {number + 2}, a quotation mark (") is never closed, or a cell is longer than '
        f"{csv.field_size_limit():,} characters."
    )


def _lines(text: str) -> Iterator[str]:
    for line in _LINE.finditer(text):
        if line.end() - line.start() > _MAX_LINE_LENGTH:
            raise TooLarge(f"A row may be at most {_MAX_LINE_LENGTH:,} characters long.")
        yield line[0]
