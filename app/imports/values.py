"""The rules for one patient's values: which stand, which are one sample, and which agree."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from app.errors import FieldError, InvalidInput
from app.imports.amounts import HIGHEST_USUAL_PERCENTAGE, Amounts
from app.imports.findings import Extraction, Finding
from app.patients.doubts import Retraction
from app.patients.readings import EntryKind, Weight
from app.patients.schemas import PatientDetails

_BETAS = ("beta1", "beta2", "beta3")
_LEAST_COUNT_PER_PERCENT = 4
"""A count is its percentage times a hundredth of the lymphocytes, seldom under 400 per µL."""
_KINDS: dict[str, EntryKind] = {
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
    """Return those values of one date and quantity that the file does not take back."""
    if len(values) + len(retracted) < 2 or any(v.origin.source.has_own_ids for v in values):
        return values
    corrections = [value.origin.row for value in values if value.origin.is_corrected]
    kept = []
    for value in values:
        if corrections and not value.origin.is_corrected:
            found.skip(value.origin, "The file has a corrected value for this date.")
        elif any(_is_same(each, value) and _follows(each, value) for each in retracted):
            message = "A later row marks this value as void or not given. Keep the right row."
            found.judge("conflict", value.origin, message)
        else:
            kept.append(value)
    return kept


def retractions(
    date: dt.date, values: list[Value], retracted: list[Retracted]
) -> Iterator[tuple[Retraction, Finding]]:
    """Yield the queries for stored entries, given the values of that date that stand."""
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


def _follows(later: Retracted, earlier: Value) -> bool:
    (sheet, row), (own_sheet, own_row) = later.origin.place, earlier.origin.place
    return sheet == own_sheet and row > own_row


def without_percentages(amounts: Amounts, findings: list[Finding]) -> list[Finding]:
    """Skip the percentages that a laboratory reports beside the counts of the same date."""
    counts = [each for each in findings if len(findings) > 1 and not amounts.is_percent(each)]
    if not counts:
        return findings
    for finding in filter(amounts.is_percent, findings):
        amounts.found.skip(finding, "A percentage; the count of the same date is used.")
    return counts


def without_unmarked_percentages(amounts: Amounts, counts: list[Value]) -> Iterator[Value]:
    highest = max(count.number for count in counts)
    limit = min(HIGHEST_USUAL_PERCENTAGE, highest / _LEAST_COUNT_PER_PERCENT)
    for count in counts:
        if count.number <= limit and not amounts.unit(count.origin):
            message = "Beside that date's other count, this looks like a percentage. Give its unit."
            amounts.found.refuse(count.origin, message)
        else:
            yield count


def paired(counts: list[Value], ki67s: list[Value]) -> Iterator[tuple[Value | None, Value | None]]:
    """Pair each CD4 count with the Ki67 count of its row, or with the only one of its date."""
    if len(counts) <= 1 and len(ki67s) <= 1 and (counts or ki67s):
        yield next(iter(counts), None), next(iter(ki67s), None)
        return
    unpaired = {id(ki67): ki67 for ki67 in ki67s}
    by_row = {ki67.origin.place: ki67 for ki67 in ki67s}
    if len({value.number for value in counts}) == len({value.number for value in ki67s}) == 1:
        by_row = dict(zip((count.origin.place for count in counts), ki67s, strict=False))
    for count in counts:
        yield count, unpaired.pop(id(by_row.get(count.origin.place)), None)
    for ki67 in unpaired.values():
        yield None, ki67


def carried_along(
    weighed: Mapping[dt.date, Sequence[Finding]], stored: Sequence[Weight]
) -> set[dt.date]:
    """Return the dates whose weight equals the one before and after, and so changes no dose."""
    written = {
        date: {(each.value, each.unit, each.source, each.is_corrected) for each in findings}
        for date, findings in weighed.items()
        if findings
    }
    dates = sorted({*written, *(weight.date for weight in stored)})
    stored_dates = {weight.date for weight in stored}
    return {
        date
        for before, date, after in zip(dates, dates[1:], dates[2:], strict=False)
        if date not in stored_dates and written.get(before) == written[date] == written.get(after)
    }


def agreed(found: Extraction, values: list[Value]) -> list[Value]:
    """Return the one value that a patient may have, or none if the file gives several."""
    if len({value.number for value in values}) < 2:
        return values[:1]
    for value in values:
        message = "The file gives this patient different values, and none is the latest."
        found.judge("conflict", value.origin, message)
    return []


def details_of(
    found: Extraction, given: dict[str, list[Value]], is_whole: bool
) -> tuple[PatientDetails, tuple[Finding, ...]] | None:
    """Return a patient's parameters and weight, whole or not at all: half an estimate misleads."""
    chosen = {name: own[0] for name, values in given.items() if (own := agreed(found, values))}
    origins = {name: value.origin for name, value in chosen.items()}
    if not is_whole or len(chosen) < sum(map(bool, given.values())):
        for origin in origins.values():
            found.refuse(origin, "Another of this patient's values cannot be used.")
    elif chosen:
        try:
            return _as_details({n: v.number for n, v in chosen.items()}), tuple(origins.values())
        except ValidationError as error:
            fault = first_fault(error)
            blamed = [o for name, o in origins.items() if f".{name[:4]}" in f".{fault.field}"]
            found.refuse((blamed or [*origins.values()])[0], fault.message)
    return None


def first_fault(error: ValidationError) -> FieldError:
    return InvalidInput.from_pydantic(error.errors()).errors[0]


def _as_details(numbers: dict[str, float]) -> PatientDetails:
    details: dict[str, Any] = {"weight_kg": numbers.pop("weight")} if "weight" in numbers else {}
    betas = [numbers.pop(name, None) for name in _BETAS]
    while betas and betas[-1] is None:
        betas.pop()
    if parameters := numbers | ({"beta": betas} if betas else {}):
        details["parameters"] = parameters
    return PatientDetails.model_validate(details)
