"""How one file writes its dates. A cell alone may be ambiguous; the file may not."""

import datetime as dt
import math
import re
from collections import defaultdict
from contextlib import suppress
from functools import cache, cached_property

from app.imports.findings import Cell, Extraction, Finding, Source, Unanswered, as_text
from app.imports.report import answers
from app.parsing import AmbiguousDate, DateOrder, Unreadable, is_missing, read_date
from app.parsing.dates import date_readings, marked_utc_time
from app.parsing.numbers import read_small_number
from app.parsing.text import quoted
from app.planning.wording import short_date

ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
ORDER_LABELS = {order: name.capitalize() for order, name in ORDER_NAMES.items()}

_DASHED = re.compile(r"\d\d?-\d\d?-\d{4}")
_CASTOR_MARK = re.compile(r"\d\d-\d\d-(\d{4};\d\d:\d\d|299[5-9].*)")
_MIDNIGHTS = {"date": "Plain dates: keep them as written", "instant": "Real times: the day before"}
_MOST_DAYS = 20_000
_HOURS = 24


class Dates:
    def __init__(self, found: Extraction) -> None:
        self.found = found
        self.cells = {(finding.site, finding.date) for finding in found.findings}
        self.cells |= found.other_dates | {(each.site, each.date) for each, _ in found.retracted}
        self.texts = {cell for _, cell in self.cells if isinstance(cell, str)}
        self.is_castor = any(_CASTOR_MARK.fullmatch(text.strip()) for text in self.texts)
        # 13.04.2026 says nothing of 03/04/2026, nor does a date in France of one in America.
        self.common: dict[tuple[str, str], set[DateOrder]] = {}
        settles = False
        for site, cell in self.cells:
            if orders := _orders(cell):
                settles |= len(orders) == 1
                key = site, _separator(as_text(cell))
                self.common[key] = self.common.get(key, orders) & orders
        self.has_sites = len({site for site, _ in self.common}) > 1
        # A spreadsheet set to the other order converts 03/04, wrongly, and leaves 13/04 as text.
        converted = (cell for _, cell in self.cells if isinstance(cell, dt.date))
        self.may_be_swapped = settles and all(date.day <= 12 for date in converted)
        self.asked: set[str] = set()
        self._read = cache(self._read_cell)
        self._is_in_hours = cache(self._ask_if_in_hours)

    def read(self, finding: Finding, timezone: str | None) -> dt.date:
        source = finding.source
        if is_missing(finding.date):
            raise Unreadable("The date is missing.")
        if source.is_in_study_days:
            date = self._after_day_zero(source, finding.date)
        else:
            date = self._read(finding.date, finding.site, source, timezone)
        return read_date(date + dt.timedelta(finding.days_later)) if finding.days_later else date

    def _read_cell(self, cell: Cell, site: str, source: Source, timezone: str | None) -> dt.date:
        if isinstance(cell, dt.date) and self.may_be_swapped and cell.day != cell.month:
            raise Unreadable(
                "The spreadsheet took some dates as dates and left others as text, so it has "
                "probably swapped day and month here. Enter the dates again, like 2027-01-04."
            )
        text = as_text(cell)
        common = self.common.get((site, _separator(text)), set())
        order = self.found.settled("site_date_orders", site)
        if not order and self.has_sites and len(common) == 1 and not source.stated_order:
            [order] = common
            self.found.note("Each site's dates were read in the one order that fits them all.")
        order = order or self.found.options.date_order or source.stated_order
        if not order and _DASHED.match(text):
            order = "dmy" if self.is_castor else source.dashed_order
        with suppress(AmbiguousDate):
            return self._local_date(cell, order, timezone)
        if len(common) != 1 or self._has_weekly_visits_otherwise:
            self._ask_order(text, site, common if len(common) > 1 else set(ORDER_NAMES))
            raise Unanswered
        [order] = common
        self.found.note(f"Dates were read {ORDER_NAMES[order]}: no other order fits them all.")
        return self._local_date(cell, order, timezone)

    def _local_date(self, cell: Cell, order: DateOrder | None, timezone: str | None) -> dt.date:
        written = read_date(cell, order=order)
        if not isinstance(cell, str) or not marked_utc_time(cell):
            return written
        local = read_date(cell, order=order, timezone=timezone)
        midnight = self.found.options.midnight
        if local == written or (self._is_always_midnight and midnight == "date"):
            return written
        if self._is_always_midnight and not midnight:
            self.found.ask(
                "Every time in this file is midnight in UTC, which is the day before in the "
                "patients' time zone. Some programs write plain dates so. Which are these?",
                answers(_MIDNIGHTS, "midnight"),
            )
            raise Unanswered
        self.found.note(f"Times in UTC were moved to {timezone}, some to another day.")
        return local

    @cached_property
    def _is_always_midnight(self) -> bool:
        return {marked_utc_time(text) for text in self.texts} <= {None, dt.time(tzinfo=dt.UTC)}

    @cached_property
    def _has_weekly_visits_otherwise(self) -> bool:
        """Return whether a patient's 03/04 and 03/11 are a week apart in the other order."""
        own: dict[Cell, set[Cell]] = defaultdict(set)
        for finding in self.found.findings:
            own[finding.subject].add(finding.date)
        ruled_out = {"dmy", "mdy"}.difference(*self.common.values())
        for cells in own.values():
            if all(len(_orders(cell)) > 1 for cell in cells):
                for order in ruled_out.intersection(*map(_orders, cells)):
                    dates = {date_readings(as_text(cell))[order] for cell in cells}  # type: ignore[index]
                    if len(dates) > 1 == len({(d.year, d.month, d.weekday()) for d in dates}):
                        return True
        return False

    def _ask_order(self, example: str, site: str, offered: set[DateOrder]) -> None:
        site = site if self.has_sites else ""
        if site in self.asked:
            return
        self.asked.add(site)
        if site:
            text = "Sites may differ in the order of day and month. Which is it at {}?"
            orders = answers(ORDER_LABELS, "site_date_orders", site)
            self.found.ask(text, orders, item=site, note=f"writes {quoted(example)}")
        else:
            readings = [(o, date) for o, date in date_readings(example).items() if o in offered]
            labels = {o: f"{short_date(date)} ({ORDER_NAMES[o]})" for o, date in readings if o}
            text = f"Which date is {quoted(example)}? Nothing in the file settles the order."
            self.found.ask(text, answers(labels, "date_order"))

    def _after_day_zero(self, source: Source, cell: Cell) -> dt.date:
        time = read_small_number(as_text(cell))
        days = time / _HOURS if self._is_in_hours(source.date_column) else time
        if not (day_zero := self.found.options.day_zero):
            text = f"{quoted(source.date_column)} holds study days. What is the date of day 0?"
            self.found.ask(f"{text} It is the same for every patient.", [], date_option="day_zero")
            raise Unanswered
        if abs(days) > _MOST_DAYS:
            raise Unreadable(f"{quoted(cell)} is too large for a study day.")
        return read_date(day_zero + dt.timedelta(math.floor(days)))

    def _ask_if_in_hours(self, column: str) -> bool:
        if unit := self.found.settled("units", column):
            return bool(unit.lower().startswith("h"))
        if re.search(r"(?i)[\W_]h|day", column):
            return "day" not in column.lower()
        times = set()
        for cell in {f.date for f in self.found.findings if f.source.date_column == column}:
            with suppress(Unreadable):
                times.add(read_small_number(as_text(cell)))
        if sum(time % _HOURS == 0 for time in times - {0}) * 3 > len(times - {0}):
            offered = answers({"days": "Days", "hours": "Hours"}, "units", column)
            self.found.ask(f"Is {quoted(column)} in days or in hours?", offered)
        else:
            self.found.note(f"{quoted(column)} was taken to be in days.")
        return False


def _separator(date: str) -> str:
    mark = re.search(r"(?<=\d)\D", date)
    return mark[0] if mark else ""


def _orders(cell: Cell) -> set[DateOrder]:
    """Return the orders in which the date exists; none if it depends on no order."""
    if isinstance(cell, str) and not is_missing(cell):
        with suppress(Unreadable):
            return {order for order in date_readings(cell.strip()) if order}
    return set()
