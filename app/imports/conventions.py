"""How one file writes its subjects and dates. A cell alone may be ambiguous; the file may not."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from app.imports.findings import Cell, Extraction, Finding, as_text
from app.parsing import AmbiguousDate, DateOrder, Unreadable, is_missing, read_date
from app.parsing.dates import date_readings
from app.parsing.text import quoted
from app.patients.schemas import check_subject_id
from app.planning.wording import short_date

ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_KEPT_AS_TEXT = re.compile(r'="(.*)"')
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0 ]+[!?]|#(UNCALCULATED FORMULA|STRUCK OUT)")
_OTHER_CODE_PAGE = re.compile(r"[^\0-\x7f]{3}|[\x80-\xbf×÷\u0180-\U0010ffff]")
_DASHED = re.compile(r"\d\d?-\d\d?-\d{4}")
_CASTOR_MARK = re.compile(r"\d\d-\d\d-(\d{4};\d\d:\d\d|299[5-9].*)")


class Unanswered(Exception):
    """The cell cannot be read until a question, now asked, is answered."""


def subject_reader(found: Extraction) -> Callable[[Cell], str]:
    texts = {as_text(finding.subject) for finding in found.findings} - {""}
    # A data frame writes every id as 1017.0 once one of them is blank.
    were_floats = all(re.fullmatch(r"[1-9]\d*\.0", text) for text in texts)

    @cache
    def read_subject(cell: Cell) -> str:
        text = as_text(cell).strip("\ufeff\u200b")
        if is_missing(text):
            raise Unreadable("The subject id is missing.")
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise Unreadable(f"{quoted(text)} is not a subject id.")
        if isinstance(cell, dt.date) or _ROUNDED_BY_SPREADSHEET.fullmatch(text):
            raise Unreadable(
                f"A spreadsheet has turned this subject id into {quoted(text)}. "
                "Format the column as text, and enter the ids again."
            )
        if found.encoding_is_assumed and _OTHER_CODE_PAGE.search(text):
            raise Unreadable("This id's encoding is unknown. Save the file as UTF-8, or as xlsx.")
        if kept := _KEPT_AS_TEXT.fullmatch(text):
            text = kept[1]
        try:
            return check_subject_id(text.removesuffix(".0") if were_floats else text)
        except ValueError as error:
            raise Unreadable(str(error)) from None

    return read_subject


class Dates:
    def __init__(self, found: Extraction) -> None:
        self.found = found
        cells = {finding.date for finding in found.findings} | found.other_dates
        texts = sorted(cell.strip() for cell in cells if isinstance(cell, str))
        self.is_castor = any(map(_CASTOR_MARK.fullmatch, texts))
        fitting = _fitting_orders(text for text in texts if not is_missing(text))
        # 13.04.2026 says nothing of 03/04/2026: another hand or program wrote it.
        self.common = {mark: set.intersection(*each) for mark, each in fitting.items()}
        # A spreadsheet set to the other order converts 03/04, wrongly, and leaves 13/04 as text.
        converted = [cell for cell in cells if isinstance(cell, dt.date)]
        self.may_be_swapped = all(date.day <= 12 for date in converted) and any(
            len(orders) == 1 for each in fitting.values() for orders in each
        )
        self.has_asked = False
        self._read = cache(self._read_cell)

    def read(self, finding: Finding) -> dt.date:
        return self._read(finding.date, finding.source.stated_order, finding.source.dashed_order)

    def _read_cell(
        self, cell: Cell, stated_order: DateOrder | None, dashed_order: DateOrder | None
    ) -> dt.date:
        if is_missing(cell):
            raise Unreadable("The date is missing.")
        if isinstance(cell, dt.date) and self.may_be_swapped and cell.day != cell.month:
            raise Unreadable(
                "The spreadsheet took some dates as dates and left others as text, so it has "
                "probably swapped day and month here. Enter the dates again, like 2027-01-04."
            )
        order = self.found.options.date_order or stated_order
        if not order and _DASHED.match(as_text(cell)):
            order = "dmy" if self.is_castor else dashed_order
        try:
            return read_date(cell, order=order)
        except AmbiguousDate:
            common = self.common[_separator(as_text(cell))]
        if len(common) != 1:
            self._ask(as_text(cell), common or set(ORDER_NAMES))
            raise Unanswered
        [order] = common
        self.found.note(f"Dates were read {ORDER_NAMES[order]}: no other order fits them all.")
        return read_date(cell, order=order)

    def _ask(self, example: str, offered: set[DateOrder]) -> None:
        if self.has_asked:
            return
        self.has_asked = True
        self.found.ask(
            f"Which date is {quoted(example)}? Nothing in the file settles the order.",
            [
                (f"{short_date(date)} ({ORDER_NAMES[order]})", {"date_order": order})
                for order, date in date_readings(example).items()
                if order and order in offered
            ],
        )


def _separator(date: str) -> str:
    mark = re.search(r"(?<=\d)\D", date)
    return mark[0] if mark else ""


def _fitting_orders(texts: Iterable[str]) -> dict[str, list[set[DateOrder]]]:
    """By separator: for each date that depends on an order, the orders in which it exists."""
    fitting = defaultdict(list)
    for text in texts:
        with suppress(Unreadable):
            if orders := {order for order in date_readings(text) if order}:
                fitting[_separator(text)].append(orders)
    return fitting
