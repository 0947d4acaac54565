"""A sheet seen as a table: the row of headings, wherever it is, and the rows below it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from app.errors import InvalidInput, TooLarge
from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import Cell, Extraction, as_name, as_text
from app.imports.formats.headings import heading_meaning
from app.imports.formats.layouts import Facts, Layout, dates_across, facts_in, groups_in
from app.imports.formats.marks import is_amount, may_not_have_happened
from app.imports.formats.names import squeezed
from app.imports.formats.profiles import Profile
from app.imports.formats.topics import topic_of
from app.imports.options import ROLE_NAMES
from app.parsing import is_missing

MAX_COLUMNS = 5_000
_ROWS_SEARCHED = 60
_ROWS_PROFILED, _CELLS_PROFILED = 1_000, 100_000
_FOOTNOTE = "A line under the rows"
_STANDARD_VARIABLES = {"LBTESTCD", "CPTESTCD", "VSTESTCD", "EXTRT", "ECTRT", "CD4_V"}
_CASTOR_TIME = re.compile(r"\d\d-\d\d-\d{4};\d\d:\d\d")


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    heading_row: int
    written: list[str]
    """The row of headings, as the sheet has it."""
    title: str
    layout: Layout
    first_rows: list[Sequence[Cell]]
    score: tuple[int, int]
    groups: dict[int, str]
    """By column, the heading that a row above gives to several columns."""

    @property
    def headings(self) -> list[str]:
        """Perhaps blank or repeated."""
        return self.layout.headings

    @cached_property
    def names(self) -> list[str]:
        """One for each column, all different."""
        uses = Counter(heading.casefold() for heading in self.headings)
        return [
            heading
            if heading and uses[heading.casefold()] == 1
            else f"{heading[:180]} #{n}".strip()
            for n, heading in enumerate(self.headings, 1)
        ]

    @cached_property
    def profiles(self) -> list[Profile]:
        most = min(_ROWS_PROFILED, _CELLS_PROFILED // len(self.headings))
        rows = (row for _, row in self.rows(None))
        first = list(islice(rows, most))
        columns = [[row[index] for row in first] for index in range(len(self.headings))]
        # A column may begin far down, as doses do below all the counts.
        late = [
            index
            for index, heading in enumerate(self.headings)
            if heading_meaning(heading).role == "ignore"
            and topic_of(heading) != "harmless"
            and not any(map(is_amount, set(columns[index])))
        ]
        for row in rows if late else ():
            for index in late:
                if row[index] and len(columns[index]) < 2 * most and is_amount(row[index]):
                    columns[index].append(row[index])
        return [
            Profile(Counter(as_name(cell) for cell in column if not is_missing(cell)))
            for column in columns
        ]

    @property
    def is_even(self) -> bool:
        return any(len(row) == len(self.written) for row in self.first_rows)

    @cached_property
    def _usual_width(self) -> int:
        return min(map(len, self.first_rows)) if len(self.first_rows) > 1 else 0

    def column(self, *headings: str) -> int | None:
        """The first of these that the table has, by its squeezed heading."""
        keys = [squeezed(heading) for heading in self.headings]
        return next((keys.index(key) for key in headings if key in keys), None)

    def rows(
        self, found: Extraction | None, *, with_title: bool = False
    ) -> Iterator[tuple[int, list[Cell]]]:
        """The rows that hold anything, each as wide as the headings and two cells more.

        Column −2 is the last line of text above the row. Column −1 is blank, and so stands in for
        any column that the table lacks. Without `found`, rows of no use go unreported.
        """
        width, facts = len(self.written), self.layout.facts
        above = self.title if with_title or may_not_have_happened(self.title) else ""
        footnotes: list[str] = []
        is_plain_layout = not (facts or self.layout.dates)
        for number, cells in islice(enumerate(self.sheet.rows(), 1), self.heading_row, None):
            row = list(cells)
            if len(row) == width and is_plain_layout and _has_number(row):
                footnotes.clear()
                row += above, ""
                yield number, row
                continue
            filled = list(filter(None, map(as_text, cells)))
            if not filled:
                continue
            if len(row) > width and self.sheet.separator == ";":
                row = _with_times_rejoined(row)
            if "subject" in facts and "subject" in (later := facts_in(row)):
                facts = _for_next_patient(facts, later)
            elif len(row) != width and self._is_shifted(row):
                message = (
                    "This row has more cells than there are headings, or fewer, so its values may "
                    "be in the wrong columns. "
                    f"Put quotes around any “{self.sheet.separator}” in a cell."
                )
                if found:
                    found.notice("refused", message, self.sheet.name, "", number)
            elif why := self._why_no_data(number, row, filled):
                if found:
                    found.notice("skipped", why, self.sheet.name, "", number)
                if len(filled) == 1:
                    above = filled[0]
                    footnotes.append(as_name(above))
            else:
                footnotes.clear()
                for each in self.layout.rows(row[:width] + [""] * (width - len(row)), facts):
                    each += above, ""
                    yield number, each
        for text in footnotes:
            if found and (text.startswith(("*", "†")) or may_not_have_happened(text)):
                _ask_of_footnote(found, text)

    def _why_no_data(self, number: int, row: list[Cell], filled: list[str]) -> str | None:
        if self.layout.dates and dates_across(row) not in ({}, self.layout.dates):
            raise self._second_table(number)
        if _has_number(row) and not (self.layout.dates and dates_across(row)):
            return None
        if len(filled) == 1 and as_text(row[0]):
            return "A line of text, with no result."
        written = [as_name(cell).casefold() for cell in row]
        own = [heading.casefold() for heading in self.written]
        if all(a == b for a, b in zip_longest(written, own, fillvalue="")):
            return "The headings again."
        roles = {heading_meaning(text).role for text in written} - {"ignore"}
        if "subject" not in roles or len(roles) < 2:
            return None
        if number == self.heading_row + 1:
            return "A second row of headings."
        raise self._second_table(number)

    def _second_table(self, number: int) -> InvalidInput:
        where = f" of the sheet {self.sheet.name}" if self.sheet.name else ""
        return unreadable(
            f"A table with other headings starts at row {number}{where}. "
            "Give each table a file or sheet of its own."
        )

    def _is_shifted(self, row: list[Cell]) -> bool:
        if self.sheet.separator == " ":
            return True
        if not self.sheet.separator or len(row) < len(self.written):
            return False
        if any(map(as_text, row[len(self.written) :])):
            return True
        # An unquoted 1,250 before an empty last column leaves only a blank cell over.
        return (
            self.sheet.separator == ","
            and len(row) > self._usual_width
            and any(as_text(a).isdigit() and as_text(b).isdigit() for a, b in pairwise(row))
        )


def find_table(sheet: Sheet) -> Table | None:
    """The headings are the row with the most known names; failing that, the first widest one."""
    start: list[Sequence[Cell]] = []
    # A fault may come of trying the wrong separator. If not, reading the rows will raise it again.
    with suppress(InvalidInput):
        for row in islice(sheet.rows(), _ROWS_SEARCHED):
            if any(map(as_text, row[MAX_COLUMNS:])):
                raise TooLarge(f"A table may have at most {MAX_COLUMNS:,} columns.")
            start.append(row[:MAX_COLUMNS])
    scores = [_score(row) for row in start]
    if not scores or max(scores)[1] < 2:
        return None
    index = scores.index(max(scores))
    written = [as_name(cell) for cell in start[index]]
    layout = Layout.of(start[index], start[:index], sheet.name)
    below = [row for row in start[index + 1 :] if any(map(as_text, row))]
    groups = groups_in(start[index - 1], len(written)) if index and not layout.dates else {}
    only_groups = bool(groups) and not any(map(as_text, start[index - 1][:1]))
    above = start[: index - only_groups]
    title = " ".join(as_name(cell) for row in above for cell in row[:5]).strip()
    return Table(sheet, index + 1, written, title, layout, below, scores[index], groups)


def _score(row: Sequence[Cell]) -> tuple[int, int]:
    if dates := dates_across(row):
        return 1, len(dates)
    texts = [as_name(cell) for cell in row if isinstance(cell, str) and cell.strip()]
    if len(texts) < 2:
        return 0, 0
    roles = {heading_meaning(text).role for text in texts} - {"ignore"}
    words = sum(not text[:1].isdigit() for text in texts)
    # One known name proves nothing: "CD4" is also a cell of many a data row.
    known = len(roles) if len(roles) > 1 else 0
    if _STANDARD_VARIABLES.intersection(map(str.upper, texts)):
        known += len(ROLE_NAMES)  # They outrank any row of labels beside them.
    has_numbers = words < sum(as_text(cell) != "" for cell in row) * 0.8
    return (0 if has_numbers and "subject" not in roles else known), words


def _has_number(row: Sequence[Cell]) -> bool:
    return any(as_text(cell)[:1].isdigit() for cell in row)


def _ask_of_footnote(found: Extraction, text: str) -> None:
    if not found.answer(_FOOTNOTE, text):
        found.ask(
            f"A line under the table says “{text}”. If it changes a row, mend that row first.",
            [("It changes no row", {"values": {_FOOTNOTE: {text: "use"}}})],
        )


def _for_next_patient(facts: Facts, later: Facts) -> Facts:
    """Patients may follow each other down one sheet, each under a line that names them."""
    return {role: later.get(role, (label, "")) for role, (label, _) in facts.items()}


def _with_times_rejoined(row: list[Cell]) -> list[Cell]:
    """Castor's `03-04-2026;10:30` falls in two where a file separates by `;` without quotes."""
    joined = row[:1]
    for cell in row[1:]:
        if _CASTOR_TIME.fullmatch(whole := f"{joined[-1]};{cell}"):
            joined[-1] = whole
        else:
            joined.append(cell)
    return joined
