"""Tables whose headings are the sender's own: long, wide, REDCap, Castor, NONMEM and parameters."""

import re
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple, cast

from app.imports.findings import Cell, Extraction, Finding, Source, as_name, as_text
from app.imports.formats import marks
from app.imports.formats.column_questions import ask_what_is_unclear
from app.imports.formats.columns import CASTOR, Columns, exporter
from app.imports.formats.courses import Courses
from app.imports.formats.dating import date_column
from app.imports.formats.endings import Endings
from app.imports.formats.evidence import LINE_ABOVE, Evidence
from app.imports.formats.headings import stated_order
from app.imports.formats.named_rows import NO_DOSE, ask_of_test, pass_over, settle_test
from app.imports.formats.names import (
    Meaning,
    drug_meaning,
    is_unit_of,
    result_meaning,
    unit_in_name,
)
from app.imports.formats.topics import is_site, topic_of
from app.imports.options import MEASURES, QUANTITIES, Quantity
from app.parsing import Unreadable, is_missing, units
from app.parsing.dates import utc_time
from app.parsing.text import quoted

_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average|median|sd|min|max")
_OWN_EVENT_COLUMNS = {"DVID", "CYCLE", "SLOT", "CALDATE", "SUBJECT"}
_OWN_EVENT_CODES = {"1": Meaning("cd4", "cells/µL"), "2": Meaning("ki67", "cells/µL")}


class _Slot(NamedTuple):
    """Where in a row one value stands, with what belongs to it."""

    source: Source
    value: int
    date: int
    unit: int
    unit_is_shared: bool
    is_in_utc: bool


def read_spreadsheet(columns: Columns, found: Extraction) -> None:
    if columns.table.column("dv") is not None:
        shape = "NONMEM or Monolix table"
    elif columns.is_long:
        shape = "Spreadsheet, one test a row"
    elif columns.having("lambda", "rho") and not columns.having("cd4"):
        shape = "Estimated parameters"
    else:
        shape = "Spreadsheet, one visit a row"
    found.formats[columns.table.sheet.format_name or exporter(columns.table) or shape] = None
    if ask_what_is_unclear(columns):
        _Rows(columns, found).read()


class _Rows:
    def __init__(self, columns: Columns, found: Extraction) -> None:
        self.columns, self.found, self.sheet = columns, found, columns.table.sheet.name
        self.subject, self.drug = columns.first("subject"), columns.first("drug")
        self.test, self.comparators = columns.first("test"), columns.having("comparator")
        self.value = columns.first("value") if columns.is_long else -1
        self.unit, self.rates = columns.first("unit"), columns.having("lambda", "rho")
        self.dates = columns.having("date", "count_date", "dose_date", "day")
        self.slot_of_test = cache(self._slot_of_test)
        self.meaning_of_drug = cache(lambda cell: settle_test(found, as_name(cell), drug_meaning))
        self.other_tests: dict[str, None] = {}
        self.names_our_tests = False
        wide = columns.having(*QUANTITIES)
        slots = (self._slot(columns.meanings[i], columns.name(i), i) for i in wide)
        self.slots = list(filter(None, slots))
        self.doses = [slot for slot in self.slots if slot.source.quantity == "dose"]
        self.dose_dates, self.courses = columns.having("dose_date"), Courses(columns)
        read = {self.courses.added, self.courses.interval, *(slot.date for slot in self.slots)}
        asides = [aside for aside in columns.asides() if aside.position not in read]
        self.evidence = Evidence(found, [*asides, LINE_ABOVE])
        self.endings = Endings(found, self.sheet, self.evidence.asides, columns.ending_columns)
        self.given, self.marked = columns.having("dose_status"), columns.having("status")
        self.identities = [
            aside.position
            for aside in asides
            if aside.topic == "identity" and not columns.is_settled(aside.position)
        ]
        self.site = next((i for i in self.identities if is_site(columns.name(i))), -1)
        self.identity_of: dict[tuple[int, str], str] = {}

    def read(self) -> None:
        if len(self.slots) < len(self.columns.having(*QUANTITIES)):
            return  # Their dates have been asked about.
        # Where nothing else says what the doses are of, the title may.
        table = self.columns.table
        is_unnamed = self.drug < 0 and self.doses and not self.columns.having("cd4", "test")
        with_title = is_unnamed and not (marks.is_plain(table.title) or table.layout.facts)
        rows = table.rows(self.found, with_title=bool(with_title))
        for position, (number, row) in enumerate(rows):
            if position == 0 and self._take_units(row):
                continue
            site = as_name(row[self.site]) if self.site >= 0 else ""
            self.found.other_dates.update((site, row[index]) for index in self.dates)
            if self._is_summary(row):
                self._skip("A summary row, not a patient.", self.subject, number)
                continue
            self._check_identity(row)
            self.endings.look_in(number, row, row[self.subject])
            if not self._is_half_an_estimate(number, row):
                for slot in self._filled_slots(number, row):
                    self._read_value(slot, number, row, site)
        self.evidence.weigh()
        for name in () if self.names_our_tests else self.other_tests:
            ask_of_test(self.found, name, "cd4")

    def _slot(self, meaning: Meaning, name: str, value: int) -> _Slot | None:
        columns, quantity = self.columns, cast(Quantity, meaning.role)
        date = date_column(columns, quantity, name)
        if date is None:
            return None
        if date >= 0 and value != self.value:
            self.found.taken["dates"][name] = columns.name(date)
        column = columns.name(value)
        # A mapping may give the unit of a long table's column of values, rather than a test's.
        mapped = self.found.settled("units", column) if column != name else ""
        source = Source(
            quantity,
            name,
            self.sheet,
            column=column,
            subject_column=columns.name(self.subject),
            date_column=columns.name(date),
            unit=meaning.unit or unit_in_name(column, quantity) or mapped or "",
            dashed_order="dmy" if exporter(columns.table) == CASTOR else None,
            stated_order=stated_order(columns.name(date)),
            is_in_study_days=date in columns.having("day"),
            may_be_blank=value != self.value,
        )
        general = columns.having("unit") if quantity in MEASURES else []
        if len(general) > 1 and not columns.is_long:
            general = [index for index in general if index == value + 1]
        own = columns.having(f"{quantity}_unit")
        is_shared = not own and not columns.is_long and len(columns.having("unit")) == 1
        is_in_utc = bool(re.search(r"(?i)(?<![a-z])(utc|gmt)\W*$", source.date_column))
        return _Slot(source, value, date, next(iter(own + general), -1), is_shared, is_in_utc)

    def _slot_of_test(self, cell: Cell, unit: Cell) -> _Slot | str | None:
        """The test's slot, or why it is of no use, or None while its date is in question."""
        name = "" if is_missing(cell) else as_name(cell)
        meaning = settle_test(self.found, name, partial(self._test_meaning, unit=as_name(unit)))
        if meaning.role in ("cd4", "ki67") or meaning.might_be == "cd4":
            self.names_our_tests = True
        elif name and not self.found.settled("tests", name) and _may_be_a_count(name, unit):
            self.other_tests[name] = None
        return meaning.why_ignored or self._slot(meaning, name, self.value)

    def _test_meaning(self, name: str, unit: str) -> Meaning:
        if _OWN_EVENT_COLUMNS.issubset(self.columns.table.headings):
            return _OWN_EVENT_CODES.get(name, Meaning())
        return result_meaning(name, unit)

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

    def _check_identity(self, row: list[Cell]) -> None:
        """Sites often number their patients from 1, and two patients must not become one."""
        subject = as_text(row[self.subject])
        for index in self.identities:
            own = as_text(row[index]).casefold()
            if subject and own and self.identity_of.setdefault((index, subject), own) != own:
                name = self.columns.name(index)
                self.found.ask(
                    f"Subject {quoted(subject)} appears with more than one {quoted(name)}. Is an "
                    "id always one patient? If not, give each patient an id of their own.",
                    [("Yes: one id is one patient", {"columns": {name: "ignore"}})],
                )
                self.identities = []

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
            slot = self.slot_of_test(row[self.test], row[self.unit])
            if isinstance(slot, _Slot):
                yield slot
            elif slot and not (is_missing(row[self.test]) and is_missing(row[self.value])):
                pass_over(self.found, slot, self.sheet, self.columns.name(self.test), number)
            elif slot and not filled:
                self._skip("No result.", self.value, number)
        elif all(slot.source.quantity == "weight" for slot in filled):
            # A blank beside another result is the nature of a wide table, and goes unreported.
            blank = [slot for slot in self.slots if slot.source.quantity != "weight"] or self.slots
            if blank[0] not in filled:
                self._skip("No result.", blank[0].value, number)
        yield from filled
        if self.given or self.marked:
            # "Not given" beside a blank may take back an injection that an earlier file gave.
            yield from (slot for slot in self.doses if slot not in filled)

    def _read_value(self, slot: _Slot, number: int, row: list[Cell], site: str) -> None:
        quantity, value = slot.source.quantity, row[slot.value]
        unit = as_text(row[slot.unit])
        if unit and slot.unit_is_shared and not self._shared_unit_fits(quantity, unit):
            unit = ""
        for index in self.comparators if quantity == "cd4" or self.test >= 0 else ():
            if (sign := as_text(row[index])[:1]) in ("<", ">", "≤", "≥"):
                value = sign + as_text(value)
        date = row[slot.date]
        if slot.is_in_utc and utc_time(marked := f"{date} UTC"):
            date = marked
        finding = Finding(slot.source, number, row[self.subject], date, value, unit, site)
        if quantity != "dose":
            self.evidence.add(finding, row)
        elif self._is_il7(finding, row):
            self._add_injections(slot, finding, row)

    def _add_injections(self, slot: _Slot, first: Finding, row: list[Cell]) -> None:
        later: list[Finding] = []
        fault = (NO_DOSE, "") if self._lacks_dose(slot, row) else None
        try:
            if len(self.doses) < 2 and not is_missing(first.value):
                later = list(self.courses.injections(first, row))
        except Unreadable as error:
            fault = str(error), ""
        for finding in (first, *later):
            self.evidence.add(finding, row, fault)

    def _lacks_dose(self, slot: _Slot, row: list[Cell]) -> bool:
        """Whether the row says that an injection was given, by a yes or by its own date."""
        if (
            not (self.given or self.dose_dates)
            or slot.source.quantity != "dose"
            or not is_missing(row[slot.value])
        ):
            return False
        if any(not is_missing(row[s.value]) for s in self.doses if s.date == slot.date):
            return False
        return any(marks.is_yes(row[index]) for index in self.given) or (
            slot.date in self.dose_dates and not is_missing(row[slot.date])
        )

    def _shared_unit_fits(self, quantity: str, unit: str) -> bool:
        """One column of units beside several of values speaks of those that it can measure."""
        present = {slot.source.quantity for slot in self.slots} & set(MEASURES)
        if units.is_percent(unit) and "ki67" in present:
            return quantity == "ki67"
        return is_unit_of(quantity, unit) or not any(is_unit_of(other, unit) for other in present)

    def _is_il7(self, finding: Finding, row: list[Cell]) -> bool:
        # In a long table the test's name stands for the drug's, so that may be blank.
        needs_drug = self.drug >= 0 and self.test < 0 and marks.is_amount(finding.value)
        drug = row[self.drug]
        if (as_text(drug) or needs_drug) and (why := self.meaning_of_drug(drug).why_ignored):
            pass_over(self.found, why, self.sheet, self.columns.name(self.drug), finding.row)
            return False
        return True

    def _skip(self, message: str, column: int, number: int) -> None:
        self.found.notice("skipped", message, self.sheet, self.columns.name(column), number)


def _may_be_a_count(name: str, unit: Cell) -> bool:
    is_counted = is_missing(unit) or units.cells_per_microlitre(as_name(unit))
    return bool(is_counted) and result_meaning(name) == Meaning() and topic_of(name) != "harmless"
