"""A finding's number, read with what the rest of the file says about units and decimal marks."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from math import inf
from typing import Any

from app.imports.findings import Cell, Extraction, Finding, Source, Unanswered, as_name, as_text
from app.imports.options import UNIT_CHOICES
from app.imports.report import OpenUnit, answers
from app.imports.vocabulary.names import is_unit_of
from app.parsing import AmbiguousNumber, DecimalMark, Unreadable, quantities, units
from app.parsing.numbers import read_small_number, split_number
from app.parsing.text import quoted

_READERS: dict[str, Callable[..., float]] = {
    "cd4": quantities.read_cd4,
    "ki67": quantities.read_ki67,
    "dose": quantities.read_dose,
    "weight": quantities.read_weight,
}
HIGHEST_USUAL_PERCENTAGE = 60
_LEAST_FRACTIONAL = quantities.LEAST_UNITLESS_FRACTIONAL_CD4
_LOWEST_USUAL_DOSE = 5
_MISSING_CODE = 9999
_ENOUGH_TO_SUSPECT = 3


class Amounts:
    def __init__(self, found: Extraction) -> None:
        self.found = found
        self._split = lru_cache(maxsize=65_536)(_split)
        self._read = lru_cache(maxsize=65_536)(self._read_cell)
        self._settled_unit = lru_cache(maxsize=4096)(self._settle_unit)
        self._looks_scaled: set[Source] = set()
        self._in_question: set[Source] = set()
        self._examine_columns()

    def unit(self, finding: Finding) -> str:
        """Return the finding's unit, or "" if nothing names one."""
        return self._split(finding.value)[1] or self._stated_unit(finding)

    def is_percent(self, finding: Finding) -> bool:
        return units.is_percent(self.unit(finding))

    def is_zero(self, finding: Finding) -> bool:
        return set(self._split(finding.value)[0].values()) == {0}

    def read(self, finding: Finding, **context: float | None) -> float:
        """Return the finding's number. `context` is the count or weight that a conversion needs."""
        source, unit = finding.source, self._stated_unit(finding)
        if source.quantity not in _READERS:
            return read_small_number(as_text(finding.value))
        value = self._read(source.quantity, finding.value, unit, **context)
        if source in self._in_question and self._may_mislead(finding):
            raise Unanswered
        if value == _MISSING_CODE:
            raise Unreadable("9999 looks like a code for no result. Leave the cell blank.")
        is_small = source in self._looks_scaled and value < _LEAST_FRACTIONAL
        if is_small and not self.unit(finding):
            raise Unreadable(f"{value:g} looks like a count in 10^9/L, like others. Give its unit.")
        return value

    def _read_cell(self, quantity: str, cell: Cell, unit: str, **context: Any) -> float:
        entry, read = cell if isinstance(cell, float) else as_text(cell), _READERS[quantity]
        try:
            return read(entry, unit, decimal=self.found.options.decimal, **context)
        except AmbiguousNumber:
            if self._shown_decimal:
                return read(entry, unit, decimal=self._shown_decimal, **context)
        text = "Numbers like 1.250 or 1,250 can be read in two ways. Which is the decimal mark?"
        marks = {"point": "The point: 1.250 is 1¼", "comma": "The comma: 1.250 is 1250"}
        self.found.ask(text, answers(marks, "decimal"))
        raise Unanswered

    @cached_property
    def _shown_decimal(self) -> DecimalMark | None:
        """Return the mark of those numbers in the file that can be read in one way only."""
        readings = (self._split(finding.value)[0] for finding in self.found.findings)
        marks = {mark for each in readings if len(each) == 1 for mark in each}
        return marks.pop() if len(marks) == 1 else None

    def _stated_unit(self, finding: Finding) -> str:
        source = finding.source
        in_cell = bool(self._split(finding.value)[1])
        return self._settled_unit(source.quantity, source.name, finding.unit, source.unit, in_cell)

    def _settle_unit(self, quantity: str, name: str, own: str, named: str, in_cell: bool) -> str:
        """Take the row's own unit, else the heading's, else the one that an option gives."""
        stated = as_name(own) if own.strip(" .-") and own.upper() not in ("NA", "N/A") else named
        if stated in ("%", "") and not in_cell and self.found.settled("units", name) == "fraction":
            return "fraction"
        if quantity not in UNIT_CHOICES or is_unit_of(quantity, stated) or (in_cell and not stated):
            return stated
        key, choices = stated or name, UNIT_CHOICES[quantity]
        settled: str | None = self.found.settled("units", key)
        unit = settled or (None if stated else choices[0])
        self.found.open_units[key] = OpenUnit(name=key, unit=unit, choices=list(choices))
        # A count in the wrong unit is refused, but pounds can pass for kilograms.
        if not stated and quantity != "cd4" and key.casefold() in self.found.borrowed_units:
            text = f"{quoted(key)} has no unit. An earlier file had it in {settled}. Which is it?"
            self.found.ask(text, answers({each: each for each in choices}, "units", key))
        if settled:
            self.found.taken["units"][key] = settled
        elif not stated:
            self.found.note(f"{quoted(name)} names no unit, and was taken to be in {unit}.")
        return settled or stated

    def _examine_columns(self) -> None:
        """Ask about each column whose values, taken together, suggest another unit."""
        columns: dict[Source, set[float]] = defaultdict(set)
        distinct = {(each.source, each.value, each.unit): each for each in self.found.findings}
        for finding in distinct.values():
            if self._may_mislead(finding) and not finding.is_in_question:
                readings = self._split(finding.value)[0]
                if readings and (value := max(readings.values())) > 0:
                    columns[finding.source].add(value)
        for source, values in columns.items():
            highest, fractional = max(values), [value for value in values if not value.is_integer()]
            above = f"No value of {quoted(source.name)} is above {highest:g}, so they may be"
            if source.quantity == "dose" and highest < _LOWEST_USUAL_DOSE:
                self._ask_unit(source, f"{above} totals in mg, or no doses at all.")
            elif source.quantity == "ki67" and highest <= 1:
                self._ask_unit(source, f"{above} fractions, where 0.25 is 25%.")
            elif source.quantity == "cd4" and min(fractional, default=inf) < _LEAST_FRACTIONAL:
                self._looks_scaled.add(source)
            elif source.quantity == "cd4" and highest <= HIGHEST_USUAL_PERCENTAGE:
                if fractional or len(values) >= _ENOUGH_TO_SUSPECT:
                    self._ask_unit(source, f"{above} percentages.")
                else:
                    self.found.note(f"{above} percentages. Please check them.", source.column)

    def _may_mislead(self, finding: Finding) -> bool:
        """Return whether the value has no unit, or is Ki67 in %, where fractions often stand."""
        source = finding.source
        if source.quantity != "ki67":
            return source.quantity in ("cd4", "dose") and not self.unit(finding)
        is_open = not self._split(finding.value)[1] and not self.found.settled("units", source.name)
        return is_open and self.unit(finding) in ("", "%")

    def _ask_unit(self, source: Source, suspicion: str) -> None:
        self._in_question.add(source)
        name, option = source.name, "columns" if source.name == source.column else "tests"
        choices = ("%", "fraction") if source.unit == "%" else UNIT_CHOICES[source.quantity]
        offered = answers({unit: unit for unit in choices}, "units", name)
        offered += answers({"ignore": "Do not use them"}, option, name)
        self.found.ask(f"{suspicion} What is their unit?", offered, columns=[source.column])


def _split(cell: Cell) -> tuple[dict[DecimalMark, float], str]:
    with suppress(Unreadable):
        return split_number(cell if isinstance(cell, float) else as_text(cell))
    return {}, ""
