"""Numbers with a decimal point or comma, with or without thousands separators."""

import math
import re
from typing import Literal

from app.parsing.text import Unreadable, quoted, tidy

DecimalMark = Literal["point", "comma"]
Readings = dict[DecimalMark, float]

_LONGEST_ENTRY = 100
_EXPONENT = r"(?:e[+-]?\d{1,3})?"
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[, '’]\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}", re.I
    ),
    "comma": re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. '’]\d{{3}})+)(?:,\d+)?|,\d+){_EXPONENT}", re.I
    ),
}
_TO_PYTHON: dict[DecimalMark, dict[int, int | None]] = {
    "point": str.maketrans("", "", ", '’"),
    "comma": str.maketrans(",", ".", ". '’"),
}
# A space continues the number only before three digits, so "0.35 10^9/L" splits in two.
_NUMBER_THEN_UNIT = re.compile(
    rf"([+-]?[\d.,](?:[\d.,'’]| (?=\d{{3}}(?!\d)))*{_EXPONENT}) ?(.*)", re.I
)
_BOUND = re.compile(r"([<>≤≥]|(less|more|greater) than|below|above|under|over)\W*\d", re.I)


class AmbiguousNumber(Unreadable):
    """The mark in a number such as 1.250 may be a decimal one, or may set off the thousands."""


class Censored(Unreadable):
    """An entry such as <20 is a bound on the result, not the result."""


def split_number(entry: str | float) -> tuple[Readings, str]:
    """Return the entry's value under each decimal mark that fits, and the text after it."""
    if not isinstance(entry, str):
        return _finite({"point": float(entry), "comma": float(entry)}, entry), ""
    text = tidy(entry)
    if not text:
        raise Unreadable("Enter a number.")
    if _BOUND.match(text):
        raise Censored(f"{quoted(text)} is a bound, not a measured value, so it cannot be used.")
    parts = _NUMBER_THEN_UNIT.fullmatch(text) if len(text) <= _LONGEST_ENTRY else None
    digits, rest = parts.groups() if parts else ("", "")
    readings = {
        mark: float(digits.translate(_TO_PYTHON[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }
    return _finite(readings, entry), rest


def _finite(readings: Readings, entry: str | float) -> Readings:
    if not readings or not all(map(math.isfinite, readings.values())):
        raise Unreadable(f"{quoted(entry)} is not a number.")
    return readings


def choose(readings: Readings, decimal: DecimalMark | None, entry: str | float) -> float:
    """Return the one value meant. `decimal` only settles a number that can be read in two ways."""
    values = sorted(set(readings.values()))
    if len(values) == 1:
        return values[0]
    if decimal:
        return readings[decimal]
    raise AmbiguousNumber(
        f"{quoted(entry)} could be {values[0]:.10g} or {values[1]:.10g}. Write the one you mean."
    )


def read_number(entry: str | float, *, decimal: DecimalMark | None = None) -> float:
    """Read a number without a unit. 0,35 is 0.35; 1,250 and 1.250 need `decimal`."""
    readings, rest = split_number(entry)
    if rest:
        raise Unreadable(f"{quoted(entry)} is not a number.")
    return choose(readings, decimal, entry)


def read_small_number(text: str) -> float:
    """Read a number that never groups its thousands, so that any mark is the decimal one."""
    return read_number(text, decimal="comma" if "," in text else "point")
