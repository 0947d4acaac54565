"""Tables whose headings are the sender's own: long, wide, REDCap, Castor, and parameters."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, cast

from app.imports.findings import Cell, Extraction, Finding, Source, as_name, as_text
from app.imports.formats import remarks
from app.imports.formats.columns import CASTOR, Columns, exporter
from app.imports.formats.named_rows import NO_DOSE, pass_over, settle_test
from app.imports.formats.names import (
    Meaning,
    drug_meaning,
    is_site,
    is_unit_of,
    result_meaning,
    stated_order,
)
from app.imports.options import MEASURES, QUANTITIES, Quantity
from app.parsing import is_missing, units
from app.parsing.text import quoted

_ZERO = re.compile(r"0([.,]0*)?")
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
        self.test, self.comparators = columns.first("test"), columns.having("comparator")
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
        self.unread = columns.unrecognised()
        self.sites = [index for index in self.unread if is_site(columns.table.headings[index])]
        self.site_of: dict[tuple[int, str], str] = {}
        self.rates = columns.having("lambda", "rho")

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
            self._check_sites(row)
            if self._is_half_an_estimate(number, row):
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
            stated_order=stated_order(columns.name(date)),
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

    def _check_sites(self, row: list[Cell]) -> None:
        """Sites often number their patients from 1, and two patients must not become one."""
        subject = as_text(row[self.subject])
        for index in self.sites:
            site = as_text(row[index]).casefold()
            if subject and site and self.site_of.setdefault((index, subject), site) != site:
                name = self.columns.name(index)
                self.found.ask(
                    f"Subject {quoted(subject)} appears with more than one {quoted(name)}. Is an "
                    "id always one patient? If not, give each patient an id of their own.",
                    [("Yes: one id is one patient", {"columns": {name: "ignore"}})],
                )
                self.sites = []

    def _is_half_an_estimate(self, number: int, row: list[Cell]) -> bool:
        lacking = [index for index in self.rates if is_missing(row[index])]
        if len(lacking) in (0, len(self.rates)):
            return False
        message = "Lambda and rho are estimated together. Give both, or neither."
        self.found.notice("refused", message, self.sheet, self.columns.name(lacking[0]), number)
        return True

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
        for index in self.comparators if quantity == "cd4" or self.test >= 0 else ():
            if (sign := as_text(row[index])[:1]) in ("<", ">", "≤", "≥"):
                value = sign + as_text(value)
        finding = Finding(slot.source, number, row[self.subject], row[slot.date], value, unit)
        stands = self._was_given if quantity == "dose" else self._was_measured
        if not stands(finding, row) or self._is_contradicted(finding, row):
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
        return any(remarks.is_yes(row[index]) for index in self.given) or (
            slot.date in self.dose_dates and not is_missing(row[slot.date])
        )

    def _shared_unit_fits(self, quantity: str, unit: str) -> bool:
        """One column of units beside several of values speaks of those that it can measure."""
        present = {slot.source.quantity for slot in self.slots} & set(MEASURES)
        if units.is_percent(unit) and "ki67" in present:
            return quantity == "ki67"
        return is_unit_of(quantity, unit) or not any(is_unit_of(other, unit) for other in present)

    def _was_measured(self, finding: Finding, row: list[Cell]) -> bool:
        for index in self.statuses:
            if not remarks.was_measured(row[index]):
                self._skip(f"Marked {quoted(row[index])}.", index, finding.row)
                return False
        return True

    def _was_given(self, finding: Finding, row: list[Cell]) -> bool:
        # In a long table the test's name stands for the drug's, so that may be blank.
        needs_drug = self.drug >= 0 and self.test < 0 and _has_amount(finding)
        drug = row[self.drug]
        if (as_text(drug) or needs_drug) and (why := self.meaning_of_drug(drug).why_ignored):
            pass_over(self.found, why, self.sheet, self.columns.name(self.drug), finding.row)
            return False
        for index in self.statuses + self.given:
            answer = remarks.was_given(row[index], is_tick=index in self.given)
            if answer == "no":
                self._skip(f"Marked {quoted(row[index])}.", index, finding.row)
                return False
            if answer == "unclear" and _has_amount(finding):
                message = (
                    "It is not clear whether this dose was given. Write “given” or “not given”."
                )
                self.found.refuse(finding, message, self.columns.name(index))
                return False
        return True

    def _is_contradicted(self, finding: Finding, row: list[Cell]) -> bool:
        for index in self.unread:
            cell = row[index]
            if cell and remarks.casts_doubt(cell, finding.source.quantity) and _has_amount(finding):
                message = (
                    f"{quoted(cell)} puts the value in {quoted(finding.source.column)} in doubt. "
                    "Correct whichever is wrong."
                )
                self.found.refuse(finding, message, self.columns.name(index))
                return True
        return False

    def _skip(self, message: str, column: int, number: int) -> None:
        self.found.notice("skipped", message, self.sheet, self.columns.name(column), number)


def _has_amount(finding: Finding) -> bool:
    return not is_missing(finding.value) and not _ZERO.fullmatch(as_text(finding.value))
