"""A table's mapping, and the engine that applies it. Nothing here guesses what a column holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from app.imports.findings import NO_DOSE, Cell, Extraction, Fault, Finding, Source, as_name, as_text
from app.imports.formats.named_rows import pass_over, settle_name
from app.imports.formats.scan import LINE_ABOVE, Aside, Scan
from app.imports.formats.table import Table
from app.imports.options import ENDINGS, MEASURES, QUANTITIES
from app.imports.vocabulary import words
from app.imports.vocabulary.headings import is_date_like, stated_order
from app.imports.vocabulary.names import Meaning, drug_meaning, is_unit_of, unit_in_name
from app.parsing import DateOrder, Unreadable, is_missing, units
from app.parsing.dates import marked_utc_time
from app.parsing.text import quoted

DATE_ROLES = ("date", "dose_date", "count_date", "weight_date")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average|median|sd|min|max", re.I)
_WEEK, _MOST_INJECTIONS = 7, 100
_DAYS_APART = {"7": 7, "14": 14, "168": 7, "336": 14}
"""NONMEM's II is in days or in hours. Only these intervals leave no doubt which."""


@dataclass(eq=False)
class TableMapping:
    """How one table is read. Columns go by position; −1, a blank cell, stands for none."""

    table: Table
    meanings: list[Meaning]
    asides: list[Aside] = field(default_factory=list)
    identities: list[int] = field(default_factory=list)
    """The columns, such as a date of birth, in which one patient has one value."""
    unit_of: dict[int, int] = field(default_factory=dict)
    """The column of units that belongs to one column of values alone."""
    site: int = -1
    dashed_order: DateOrder | None = None
    is_open: bool = False
    """A column is only assumed. The rows are read for their other questions, and not stored."""

    def date_of(self, value: int, quantity: str) -> int:
        """Return the column that dates a column of values."""
        raise NotImplementedError

    def recognise(self, name: str, unit: str) -> Meaning:
        """Return what a test's name stands for, in a table with one test a row."""
        raise NotImplementedError

    def prepare(self, row: list[Cell]) -> Fault | None:
        """Put a row's codes into plain words, and return any fault that its standard shows."""
        return None

    def having(self, *roles: str) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.role in roles]

    def first(self, role: str) -> int:
        return next(iter(self.having(role)), -1)

    def name(self, index: int) -> str:
        return self.table.names[index] if index >= 0 else ""

    @property
    def is_long(self) -> bool:
        return bool(self.having("test") and self.having("value"))


class _Slot(NamedTuple):
    """Where in a row one value stands, with its date and unit."""

    source: Source
    value: int
    date: int
    unit: int
    is_in_utc: bool


class Engine:
    def __init__(self, mapping: TableMapping, found: Extraction) -> None:
        self.mapping, self.found, self.sheet = mapping, found, mapping.table.sheet.name
        self.having, self.name = cache(mapping.having), mapping.name
        self.subject, self.drug, self.test = map(mapping.first, ("subject", "drug", "test"))
        self.value, self.unit = mapping.first("value"), mapping.first("unit")
        self.added, self.interval = mapping.table.column("addl"), mapping.table.column("ii")
        self.added = -1 if found.settled("columns", self.name(self.added)) else self.added
        self.slot_of_test = cache(self._slot_of_test)
        self.drug_meaning = cache(lambda name: settle_name(found, name, drug_meaning(name)))
        wide = self.having(*QUANTITIES)
        self.slots = [self._slot(mapping.meanings[i], self.name(i), i) for i in wide]
        self.doses = [slot for slot in self.slots if slot.source.quantity == "dose"]
        self.scan = Scan(found, [*mapping.asides, LINE_ABOVE], self.sheet)
        self.scan.doses_are_il7 = self.drug >= 0 or self.test >= 0
        self.identity_of: dict[tuple[int, str], str] = {}

    def read(self) -> None:
        found, mapping, before = self.found, self.mapping, len(self.found.findings)
        dates = self.having(*DATE_ROLES, "day")
        has_values = bool(self.slots) or self.test >= 0
        for position, (number, row) in enumerate(mapping.table.rows(found if has_values else None)):
            is_summary = _SUMMARY.fullmatch(as_text(row[self.subject]) or as_text(row[0]))
            may_be_text = is_summary or not position
            if may_be_text and not any(as_text(row[index])[:1].isdigit() for index in dates):
                if is_summary:
                    self._skip("A summary row, not a patient.", self.subject, number)
                if is_summary or self._take_units(row):
                    continue
            site = as_name(row[mapping.site]) if mapping.site >= 0 else ""
            found.other_dates.update((site, row[index]) for index in dates)
            fault = mapping.prepare(row)
            self.scan.start_row(number, row, row[self.subject])
            self._read_endings(number, row)
            if has_values and self._is_whole(number, row):
                for slot in self._filled_slots(number, row):
                    self._add(slot, self._finding(slot, number, row, site), row, fault)
        self.scan.finish()
        for index in range(before, len(found.findings)) if mapping.is_open else ():
            found.findings[index] = found.findings[index]._replace(is_in_question=True)

    def _slot(self, meaning: Meaning, name: str, value: int) -> _Slot:
        mapping, quantity, column = self.mapping, meaning.role, self.name(value)
        # A test of a long table may have a column of dates to itself.
        if (date := mapping.table.position(self.found.settled("dates", name))) < 0:
            date = mapping.date_of(value, quantity)
        of_column = unit_in_name(column, quantity) or self.found.settled("units", column)
        source = Source(
            *(quantity, name, self.sheet, column, self.name(self.subject), self.name(date)),
            unit=meaning.unit or (column != name and of_column) or "",
            dashed_order=mapping.dashed_order,
            stated_order=stated_order(self.name(date)),
            is_in_study_days=date in self.having("day"),
            has_own_ids=date in self.having("weight_date"),
            may_be_blank=value != self.value,
        )
        general = self.having("unit") if quantity in MEASURES else []
        if len(general) > 1 and not mapping.is_long:
            general = [index for index in general if index == value + 1]
        is_in_utc = bool(re.search(r"(?i)(?<![a-z])(utc|gmt)\W*$", source.date_column))
        shared = [i for i in self.having(f"{quantity}_unit") if i not in mapping.unit_of.values()]
        own = [i for i in self.having(f"{quantity}_unit") if i == mapping.unit_of.get(value)]
        return _Slot(source, value, date, next(iter(own + shared + general), -1), is_in_utc)

    def _slot_of_test(self, cell: Cell, unit_cell: Cell) -> _Slot | str:
        """Return the slot of the test that a row names, or why it is of no use."""
        name, unit = "" if is_missing(cell) else as_name(cell), as_name(unit_cell)
        meaning = settle_name(self.found, name, self.mapping.recognise(name, unit), unit)
        return meaning.why_ignored or self._slot(meaning, name, self.value)

    def _take_units(self, row: list[Cell]) -> bool:
        """Apply a row of units under the headings. Return whether this is one."""
        before = list(self.slots)
        for index, slot in enumerate(before):
            if is_unit_of(slot.source.quantity, unit := as_name(row[slot.value]).strip("()[]")):
                self.slots[index] = slot._replace(source=slot.source._replace(unit=unit))
        return any(old is not new for old, new in zip(before, self.slots, strict=True))

    def _read_endings(self, number: int, row: list[Cell]) -> None:
        """Read the columns, such as "date of death", in which a date or a yes ends a patient."""
        for index in self.having(*ENDINGS):
            cell, name = row[index], self.name(index)
            if is_missing(cell) or words.yes_or_no(cell) is False:
                continue
            is_said = words.yes_or_no(cell) or words.ending_in(as_text(cell))
            if is_said or re.search(r"\d{4}|\d[-/.]\d", as_text(cell)) or not is_date_like(name):
                ending = "died" if index in self.having("died") else "withdrawn"
                self.found.find_ending(ending, self.sheet, name, number, row[self.subject], cell)
            else:
                self._skip(f"{quoted(cell)} is not a date.", index, number)

    def _is_whole(self, number: int, row: list[Cell]) -> bool:
        """Check that the row's id is one patient's, and that it has both rates or neither."""
        for index in self.mapping.identities:
            subject, own = as_text(row[self.subject]), as_text(row[index]).casefold()
            if subject and own and self.identity_of.setdefault((index, subject), own) != own:
                name, self.mapping.identities = self.name(index), []
                self.found.ask(
                    f"Subject {quoted(subject)} appears with more than one {quoted(name)}. Is an "
                    "id always one patient? If not, give each patient an id of their own.",
                    [("Yes: one id is one patient", {"columns": {name: "ignore"}})],
                )
        rates = self.having("lambda", "rho")
        lacking = [index for index in rates if is_missing(row[index])]
        if 0 < len(lacking) < len(rates):
            message = "Lambda and rho are estimated together. Give both, or neither."
            self.found.notice("refused", message, self.sheet, self.name(lacking[0]), number)
        return len(lacking) in (0, len(rates))

    def _filled_slots(self, number: int, row: list[Cell]) -> Iterator[_Slot]:
        filled = [slot for slot in self.slots if as_text(row[slot.value])]
        if self.test >= 0:
            slot = self.slot_of_test(row[self.test], row[self.unit])
            if isinstance(slot, _Slot):
                yield slot
            elif not (is_missing(row[self.test]) and is_missing(row[self.value])):
                pass_over(self.found, slot, self.sheet, self.name(self.test), number)
            elif not filled:
                self._skip("No result.", self.value, number)
        elif all(slot.source.quantity == "weight" for slot in filled):
            # A blank beside another result is the nature of a wide table, and goes unreported.
            blank = [slot for slot in self.slots if slot.source.quantity != "weight"] or self.slots
            if blank[0] not in filled and not self._lacks_dose(blank[0], row):
                self._skip("No result.", blank[0].value, number)
        yield from filled
        # "Not given" beside a blank may take back an injection that an earlier file gave.
        if self.having("status", "dose_status", "dose_date"):
            yield from (slot for slot in self.doses if not as_text(row[slot.value]))

    def _finding(self, slot: _Slot, number: int, row: list[Cell], site: str) -> Finding:
        quantity, value, date = slot.source.quantity, row[slot.value], row[slot.date]
        unit, is_wide = as_text(row[slot.unit]), self.test < 0
        if unit and is_wide and self.having("unit") == [slot.unit]:
            unit = unit if self._shared_unit_fits(quantity, unit) else ""
        for index in self.having("comparator") if quantity == "cd4" or not is_wide else ():
            if (sign := as_text(row[index])[:1]) in ("<", ">", "≤", "≥"):
                value = sign + as_text(value)
        if quantity == "weight" and is_missing(date) and len(self.having("weight")) == 1:
            dates = (row[index] for index in self.having(*DATE_ROLES))
            date = next((each for each in dates if not is_missing(each)), date)
        if slot.is_in_utc and marked_utc_time(marked := f"{date} UTC"):
            date = marked
        return Finding(slot.source, number, row[self.subject], date, value, unit, site)

    def _add(self, slot: _Slot, finding: Finding, row: list[Cell], fault: Fault | None) -> None:
        if slot.source.quantity != "dose":
            return self.scan.add(finding, fault)
        # In a long table the test's name stands for the drug's, so that may be blank.
        drug, is_amount = as_name(row[self.drug]), words.is_amount(finding.value)
        is_named = drug or (self.drug >= 0 > self.test and is_amount)
        if is_named and (why := self.drug_meaning(drug).why_ignored):
            return pass_over(self.found, why, self.sheet, self.name(self.drug), finding.row)
        for index in self.having("dosing_weight"):
            weight = as_text(row[index])
            weight += f" {self.mapping.meanings[index].unit}" if weight[-1:].isdigit() else ""
            finding = finding._replace(dosing_weight="" if is_missing(row[index]) else weight)
        later, fault = [], ("refused", NO_DOSE, "") if self._lacks_dose(slot, row) else fault
        try:
            if is_amount and len(self.doses) < 2:
                later = list(self._later_injections(finding, row))
        except Unreadable as error:
            fault = "refused", f"{error} Give each dose its own row.", ""
        for each in (finding, *later):
            self.scan.add(each, fault)
        return None

    def _later_injections(self, first: Finding, row: list[Cell]) -> Iterator[Finding]:
        """Yield the rest of a course that one row stands for."""
        for index in self.having("further_dose_date"):
            if not is_missing(row[index]):
                source = first.source._replace(date_column=self.name(index))
                yield first._replace(source=source, date=row[index])
        last, step, span = row[self.mapping.first("last_dose_date")], _WEEK, 0
        if (added := words.words(row[self.added])) not in ("", "0"):
            step = _DAYS_APART.get(words.words(row[self.interval]), 0)
            if not step or not added.isdecimal() or float(added) > _MOST_INJECTIONS:
                raise Unreadable("ADDL needs an II of one or two weeks.")
            span = step * int(added)
        elif not is_missing(last) and as_text(last) != as_text(first.date):
            spans = whole_weeks(first.date, last, _MOST_INJECTIONS)
            if len(spans) != 1:
                raise Unreadable("This is not a whole number of weeks.")
            span = spans.pop()
        yield from (first._replace(days_later=days) for days in range(step, span + 1, step))

    def _lacks_dose(self, slot: _Slot, row: list[Cell]) -> bool:
        """Return whether a row with no dose says, by a yes or its own date, that one was given."""
        of_date = [dose for dose in self.doses if dose.date == slot.date]
        if slot.source.quantity != "dose" or not of_date:
            return False
        return all(is_missing(row[dose.value]) for dose in of_date) and (
            any(words.yes_or_no(row[index]) for index in self.having("dose_status"))
            or (slot.date in self.having("dose_date") and not is_missing(row[slot.date]))
        )

    def _shared_unit_fits(self, quantity: str, unit: str) -> bool:
        """Return whether a column of units that several quantities share speaks of this one."""
        if units.is_percent(unit) and self.having("ki67"):
            return quantity == "ki67"
        fitting = [other for other in MEASURES if self.having(other) and is_unit_of(other, unit)]
        return quantity in fitting or not fitting

    def _skip(self, message: str, column: int, number: int) -> None:
        self.found.notice("skipped", message, self.sheet, self.name(column), number)


def whole_weeks(start: Cell, end: Cell, most: int) -> set[int]:
    """Return the days between two dates, for each reading that makes them whole weeks apart."""
    spans = {(last - first).days for first in words.days_of(start) for last in words.days_of(end)}
    return {span for span in spans if span % _WEEK == 0 and 0 <= span <= _WEEK * most}
