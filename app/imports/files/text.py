"""Text files: their encoding, and their rows as CSV and its kin."""

import codecs
import csv
import re
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import get_args

from app.errors import TooLarge
from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import refuse_past_row_limit
from app.imports.options import Encoding

_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(0x80, 0x100)}
_OTHER_ALPHABET = re.compile(rb"[\x80-\xff]{4}[^\r\n]{0,26}")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
SEPARATORS = "\t;,|"
_MAX_LINE_LENGTH = 1_000_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?\s', re.I)
_END = "\0"


def decode(content: bytes, code_page: Encoding | None = None) -> tuple[str, bool]:
    """Return the text, and whether some of it had to be taken for Windows-1252."""
    assumed = False
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise unreadable("The text breaks off in mid-character. Save the file again.") from None
        if code_page in (None, "cp1252"):
            # Byte by byte, because files pasted together mix the two encodings.
            text = content.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = content.decode(str(code_page), "replace")
        assumed = code_page is None
    if len(_CONTROL.findall(text[:2000])) > 2:
        raise unreadable("This is not a table or FHIR. Export the data as CSV or xlsx.")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", " ").rstrip("\x1a"), assumed


def other_readings(content: bytes) -> dict[Encoding, str]:
    """Return a few words in each code page, if the text looks like no language of Windows-1252."""
    if not (word := _OTHER_ALPHABET.search(content)):
        return {}
    return {page: word[0].decode(page, "replace") for page in get_args(Encoding)}


def _wide_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = content[:400]
    if start[1::2].count(0) > len(start) / 3:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 3 else None


def possible_sheets(text: str) -> list[Sheet]:
    """Return the text split by each separator that it may have. The headings will tell which."""
    refuse_past_row_limit(max(text.count("\n"), text.count("\r")) - 1)
    declared = _DECLARED.match(text)
    separators = declared[1] if declared and declared[1] in SEPARATORS else SEPARATORS
    return [Sheet(partial(_rows, text, mark), separator=mark) for mark in separators]


def spaced_sheet(text: str) -> Sheet:
    """Return the text split by runs of spaces, which is how NONMEM writes its tables."""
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
