"""Tables whose headings are the sender's own: long, wide, REDCap, Castor, and parameters."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, cast

from app.entries import is_missing, units
from app.entries.text import quoted, tidy
from app.exchange.imports.findings import Cell, Extraction, Finding, Source, as_name, as_text
from app.exchange.imports.formats.columns import CASTOR, Columns, exporter
from app.exchange.imports.formats.named_rows import NO_DOSE, pass_over, settle_test
from app.exchange.imports.formats.names import Meaning, drug_meaning, is_unit_of, result_meaning
from app.exchange.imports.options import MEASURES, QUANTITIES, Quantity

_DID_NOT_HAPPEN = re.compile(
    r"not[ _-]?(done|given|administered|collected)|nd|cancel+ed|entered[ -]in[ -]error|void(ed)?"
    r"|deleted|invalid|rejected|planned|scheduled|proposed|due|missed|skipped|(with)?held|refused"
)
_WAS_GIVEN = re.compile(r"y(es)?|true|1(\.0)?|x|oui|ja|given|administered|done|completed?")
_WAS_NOT_GIVEN = re.compile(r"no?|false|0(\.0)?|non|nein")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average|median|sd|min|max")


class _Slot(NamedTuple):
    """Where in a row one value stands, with what belongs to it."""

    source: Source
    value: int
    date: int
    unit: int
    unit_is_shared: bool


def read_spreadsheet(columns: Columns, found: Extraction) -> None:
    if columns.is_long:
        shape = "Spreadsheet, one test a row"
    elif columns.having("lambda", "rho") and not columns.having("cd4"):
        shape = "Estimated parameters"
    else:
        shape = "Spreadsheet, one visit a row"
    found.formats[exporter(columns.table) or shape] = None
    if columns.ask_what_is_unclear():
        _Rows(columns, found).read()


class _Rows:
    def __init__(self, columns: Columns, found: Extraction) -> None:
        self.columns, self.found, self.sheet = columns, found, columns.table.sheet.name
        self.subject, self.drug = columns.first("subject"), columns.first("drug")
        self.test, self.comparator = columns.first("test"), columns.first("comparator")
        self.value = columns.first("value") if columns.is_long else -1
        self.statuses, self.given = columns.having("status"), columns.having("dose_status")
        self.dates = columns.having("date", "count_date", "dose_date")
        self.slot_of_test = cache(self._slot_of_test)
        self.meaning_of_drug = cache(lambda cell: settle_test(found, as_name(cell), drug_meaning))
        wide = columns.having(*QUANTITIES)
        slots = (self._slot(columns.meanings[i], columns.name(i), i) for i in wide)
        self.slots = list(filter(None, slots))
        self.doses = [slot for slot in self.slots if slot.source.quantity == "dose"]
        self.dose_dates = columns.having("dose_date")

    def read(self) -> None:
        if len(self.slots) < len(self.columns.having(*QUANTITIES)):
            return  # Their dates have been asked about.
        for position, (number, row) in enumerate(self.columns.table.rows(self.found)):
            if position == 0 and self._take_units(row):
                continue
            self.found.other_dates.update(row[index] for index in self.dates)
            if self._is_summary(row):
                self._skip("A summary row, not a patient.", self.subject, number)
                continue
            for slot in self._filled_slots(number, row):
                self._read_value(slot, number, row)

    def _slot(self, meaning: Meaning, name: str, value: int) -> _Slot | None:
        columns, quantity = self.columns, cast(Quantity, meaning.role)
        date = columns.date_column(quantity, name)
        if date is None:
            return None
        if date >= 0 and columns.meanings[value].role != "value":
            self.found.taken["dates"][name] = columns.name(date)
        source = Source(
            quantity,
            name,
            self.sheet,
            column=columns.name(value),
            subject_column=columns.name(self.subject),
            date_column=columns.name(date),
            unit=meaning.unit,
            dashed_order="dmy" if exporter(columns.table) == CASTOR else None,
        )
        general = columns.having("unit") if quantity in MEASURES else []
        if len(general) > 1 and not columns.is_long:
            general = [index for index in general if index == value + 1]
        own = columns.having(f"{quantity}_unit")
        is_shared = not own and not columns.is_long and len(columns.having("unit")) == 1
        return _Slot(source, value, date, next(iter(own + general), -1), is_shared)

    def _slot_of_test(self, cell: Cell) -> _Slot | str | None:
        """The test's slot, or why it is of no use, or None while its date is in question."""
        name = as_name(cell)
        meaning = settle_test(self.found, name, result_meaning)
        return meaning.why_ignored or self._slot(meaning, name, self.value)

    def _take_units(self, row: list[Cell]) -> bool:
        """Whether this is a row of units under the headings."""
        named = {slot: as_name(row[slot.value]).strip("()[]") for slot in self.slots}
        named = {s: unit for s, unit in named.items() if is_unit_of(s.source.quantity, unit)}
        if not named or any(as_text(row[index])[:1].isdigit() for index in self.dates):
            return False
        self.slots = [
            slot._replace(source=slot.source._replace(unit=named.get(slot, slot.source.unit)))
            for slot in self.slots
        ]
        return True

    def _is_summary(self, row: list[Cell]) -> bool:
        label = as_text(row[self.subject]) or as_text(row[0])
        return bool(_SUMMARY.fullmatch(label.lower())) and not any(
            as_text(row[index])[:1].isdigit() for index in self.dates
        )

    def _filled_slots(self, number: int, row: list[Cell]) -> Iterator[_Slot]:
        filled = [s for s in self.slots if as_text(row[s.value]) or self._lacks_dose(s, row)]
        if self.test >= 0:
            slot = self.slot_of_test(row[self.test])
            if isinstance(slot, _Slot):
                yield slot
            elif slot and any(as_text(row[index]) for index in (self.test, self.value)):
                pass_over(self.found, slot, self.sheet, self.columns.name(self.test), number)
            elif slot and not filled:
                self._skip("No result.", self.value, number)
        elif all(slot.source.quantity == "weight" for slot in filled):
            # A blank beside another result is the nature of a wide table, and goes unreported.
            blank = [slot for slot in self.slots if slot.source.quantity != "weight"] or self.slots
            if blank[0] not in filled:
                self._skip("No result.", blank[0].value, number)
        yield from filled

    def _read_value(self, slot: _Slot, number: int, row: list[Cell]) -> None:
        quantity, value = slot.source.quantity, row[slot.value]
        unit = as_text(row[slot.unit])
        if unit and slot.unit_is_shared and not self._shared_unit_fits(quantity, unit):
            unit = ""
        sign = as_text(row[self.comparator])
        if sign[:1] in ("<", ">", "≤", "≥") and (quantity == "cd4" or self.test >= 0):
            value = sign + as_text(value)
        finding = Finding(slot.source, number, row[self.subject], row[slot.date], value, unit)
        if not self._happened(finding, row):
            return
        if self._lacks_dose(slot, row):
            self.found.refuse(finding, NO_DOSE)
        else:
            self.found.find(finding)

    def _lacks_dose(self, slot: _Slot, row: list[Cell]) -> bool:
        """Whether the row says that an injection was given, by a yes or by its own date."""
        if slot.source.quantity != "dose" or not is_missing(row[slot.value]):
            return False
        if any(not is_missing(row[s.value]) for s in self.doses if s.date == slot.date):
            return False
        return any(_WAS_GIVEN.fullmatch(as_text(row[i]).lower()) for i in self.given) or (
            slot.date in self.dose_dates and not is_missing(row[slot.date])
        )

    def _shared_unit_fits(self, quantity: str, unit: str) -> bool:
        """One column of units beside several of values speaks of those that it can measure."""
        present = {slot.source.quantity for slot in self.slots} & set(MEASURES)
        if units.is_percent(unit) and "ki67" in present:
            return quantity == "ki67"
        return is_unit_of(quantity, unit) or not any(is_unit_of(other, unit) for other in present)

    def _happened(self, finding: Finding, row: list[Cell]) -> bool:
        is_dose = finding.source.quantity == "dose"
        for index in self.statuses + self.given if is_dose else self.statuses:
            status = tidy(as_text(row[index])).lower().rstrip(".")
            is_answer = index in self.given
            if _DID_NOT_HAPPEN.fullmatch(status) or (
                is_answer and _WAS_NOT_GIVEN.fullmatch(status)
            ):
                self._skip(f"Marked {quoted(row[index])}.", index, finding.row)
                return False
            if is_answer and not _WAS_GIVEN.fullmatch(status) and not is_missing(finding.value):
                message = "It is not clear whether this dose was given. Write yes or no."
                self.found.refuse(finding, message, self.columns.name(index))
                return False
        if is_dose and as_text(row[self.drug]):
            other_drug = self.meaning_of_drug(row[self.drug]).why_ignored
            if other_drug:
                self._skip(other_drug, self.drug, finding.row)
            return not other_drug
        return True

    def _skip(self, message: str, column: int, number: int) -> None:
        self.found.notice("skipped", message, self.sheet, self.columns.name(column), number)
