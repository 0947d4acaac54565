"""One row that stands for several injections."""

from collections.abc import Iterator

from app.imports.findings import Cell, Finding, as_text
from app.imports.formats import marks
from app.imports.formats.columns import Columns
from app.parsing import Unreadable, is_missing

_WEEK = 7
_MOST_INJECTIONS = 100
_DAYS_APART = {"7": 7, "14": 14, "168": 7, "336": 14}
"""II is in days or in hours. Only these intervals leave no doubt which."""


class Courses:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.further, self.last = (
            columns.having("further_dose_date"),
            columns.first("last_dose_date"),
        )
        added, interval = columns.table.column("addl"), columns.table.column("ii")
        self.added = -1 if added is None or columns.is_settled(added) else added
        self.interval = -1 if interval is None or self.added < 0 else interval

    def injections(self, first: Finding, row: list[Cell]) -> Iterator[Finding]:
        """Those after the first. Raises `Unreadable` if their dates cannot be told."""
        for index in self.further:
            if not is_missing(row[index]):
                source = first.source._replace(date_column=self.columns.name(index))
                yield first._replace(source=source, date=row[index])
        for days in self._days_after(first.date, row):
            yield first._replace(days_later=days)

    def _days_after(self, start: Cell, row: list[Cell]) -> range:
        if (added := marks.words(row[self.added])) not in ("", "0"):
            step = _DAYS_APART.get(marks.words(row[self.interval]))
            if not step or not added.isdecimal() or float(added) > _MOST_INJECTIONS:
                raise Unreadable(
                    "ADDL needs an II of one or two weeks. Give each dose its own row."
                )
            return range(step, step * int(added) + 1, step)
        if is_missing(row[self.last]) or as_text(row[self.last]) == as_text(start):
            return range(0)
        spans = {
            (end - day).days
            for day in marks.days_of(start)
            for end in marks.days_of(row[self.last])
        }
        weekly = [
            span for span in spans if span % _WEEK == 0 and 0 <= span <= _WEEK * _MOST_INJECTIONS
        ]
        if len(weekly) != 1:
            raise Unreadable("This is not a whole number of weeks. Give each dose its own row.")
        return range(_WEEK, weekly[0] + 1, _WEEK)
