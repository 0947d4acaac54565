"""Rows that say that a patient died or withdrew."""

from collections.abc import Sequence
from functools import cache

from app.imports.findings import Cell, Extraction, Finding, Source, as_name
from app.imports.formats import marks
from app.imports.formats.evidence import Aside
from app.imports.options import ENDINGS, Ending
from app.parsing import is_missing


def ending_finding(
    ending: Ending, sheet: str, column: str, row: int, subject: Cell, date: Cell = ""
) -> Finding:
    return Finding(
        Source(ending, column, sheet, column, column, column), row, subject, date, ending
    )


class Endings:
    def __init__(
        self,
        found: Extraction,
        sheet: str,
        asides: Sequence[Aside],
        own_columns: Sequence[tuple[int, str, Ending]] = (),
    ) -> None:
        """`own_columns` are those, such as "date of death", in which a date or a yes says so."""
        self.found, self.sheet, self.own_columns = found, sheet, own_columns
        self.asides = [aside for aside in asides if aside.position >= 0]
        self._said = cache(self._said_by)

    def look_in(self, number: int, row: Sequence[Cell], subject: Cell) -> None:
        for position, name, ending in self.own_columns:
            cell = row[position]
            if not is_missing(cell) and (marks.is_yes(cell) or not marks.is_yes_or_no(cell)):
                date = cell if marks.days_of(cell) else ""
                self.found.find(ending_finding(ending, self.sheet, name, number, subject, date))
        for aside in self.asides:
            kind = marks.kind_of(row[aside.position])
            if kind and isinstance(kind, str) and (said := self._said(aside, kind)):
                self.found.find(ending_finding(said, self.sheet, aside.name, number, subject))

    def _said_by(self, aside: Aside, text: str) -> Ending | None:
        answer = self.found.answer(aside.name, as_name(text))
        return answer if answer in ENDINGS else marks.ending_in(text, aside.topic)
