"""What a file takes back: its own earlier rows, and entries that an earlier import stored."""

import datetime as dt
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from app.imports.findings import Extraction, Finding
from app.patients.bulk import Retraction

_KINDS: dict[str, Literal["measurement", "injection", "weight"]] = {
    "cd4": "measurement",
    "ki67": "measurement",
    "dose": "injection",
    "weight": "weight",
}
_LONGEST_MARK = 80


class Value(NamedTuple):
    number: float
    origin: Finding


class Retracted(NamedTuple):
    number: float | None
    origin: Finding
    said: str


def standing(found: Extraction, values: list[Value], retracted: list[Retracted]) -> list[Value]:
    """Of one patient's values of one date and quantity, those that the file does not take back."""
    if len(values) + len(retracted) < 2 or any(v.origin.source.has_own_ids for v in values):
        return values
    corrections = [value.origin.row for value in values if value.origin.is_corrected]
    kept = []
    for value in values:
        if corrections and not value.origin.is_corrected:
            found.skip(value.origin, "The file has a corrected value for this date.")
        elif any(
            _is_same(each, value) and _follows(each.origin, value.origin) for each in retracted
        ):
            message = (
                "A later row marks this value as void or not given. Keep the row that is right."
            )
            found.judge("conflict", value.origin, message)
        else:
            kept.append(value)
    return kept


def retractions(
    date: dt.date, values: list[Value], retracted: list[Retracted]
) -> Iterator[tuple[Retraction, Finding]]:
    """What to ask of stored entries, given the values of that date that stand."""
    for number, origin in values:
        if origin.is_corrected:
            kind = _KINDS[origin.source.quantity]
            yield Retraction(kind, date, number, "corrected", corrected=True), origin
    for each in retracted:
        is_vague = each.number is None and (values or each.origin.source.quantity == "ki67")
        if not is_vague and not any(_is_same(each, value) for value in values):
            kind = _KINDS[each.origin.source.quantity]
            yield Retraction(kind, date, each.number, each.said[:_LONGEST_MARK]), each.origin


def _is_same(retracted: Retracted, value: Value) -> bool:
    return retracted.number is not None and math.isclose(retracted.number, value.number)


def _follows(later: Finding, earlier: Finding) -> bool:
    return later.source.sheet == earlier.source.sheet and later.row > earlier.row
