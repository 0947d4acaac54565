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
from app.imports.formats.names import heading_meaning, squeezed
from app.imports.options import ROLE_NAMES
from app.parsing import is_missing
from app.parsing.text import quoted

MAX_COLUMNS = 5_000
_ROWS_SEARCHED = 60
_STANDARD_VARIABLES = {"LBTESTCD", "CPTESTCD", "VSTESTCD", "EXTRT", "CD4_V"}
_PLANS_FOLLOW = re.compile(r"planned|scheduled|upcoming|future", re.I)
_CASTOR_TIME = re.compile(r"\d\d-\d\d-\d{4};\d\d:\d\d")


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    heading_row: int
    headings: list[str]
    """As written, so perhaps blank or repeated."""
    names: list[str]
    """One for each column, all different."""
    first_rows: list[Sequence[Cell]]
    score: tuple[int, int]

    def sample(self, column: int) -> list[str]:
        """What the column holds in the first rows."""
        cells = (row[column] for row in self.first_rows if column < len(row))
        return [as_text(cell) for cell in cells if not is_missing(cell)]

    @cached_property
    def _usual_width(self) -> int:
        return min(map(len, self.first_rows)) if len(self.first_rows) > 1 else 0

    def column(self, *headings: str) -> int | None:
        """The first of these that the table has, by its squeezed heading."""
        keys = [squeezed(heading) for heading in self.headings]
        return next((keys.index(key) for key in headings if key in keys), None)

    def rows(self, found: Extraction) -> Iterator[tuple[int, list[Cell]]]:
        """The rows that hold anything, each as wide as the headings and one blank cell more.

        Column −1 thus stands in for any column that the table lacks.
        """
        width, section = len(self.headings), ""
        for number, cells in islice(enumerate(self.sheet.rows(), 1), self.heading_row, None):
            filled = list(filter(None, map(as_text, cells)))
            if not filled:
                continue
            row = list(cells)
            if len(row) > width and self.sheet.separator == ";":
                row = _with_times_rejoined(row)
            if len(row) > width and self._is_shifted(row):
                message = (
                    "This row has more cells than there are headings, so its values may be in "
                    f"the wrong columns. Put quotes around any “{self.sheet.separator}” in a cell."
                )
                found.notice("refused", message, self.sheet.name, "", number)
            elif why := self._why_no_data(number, row, filled):
                found.notice("skipped", why, self.sheet.name, "", number)
                section = filled[0] if len(filled) == 1 else section
            elif section and _PLANS_FOLLOW.match(section):
                message = f"This row stands under {quoted(section)}, so it may not have happened."
                found.notice("refused", message, self.sheet.name, "", number)
            else:
                yield number, row[:width] + [""] * (max(width - len(row), 0) + 1)

    def _why_no_data(self, number: int, row: list[Cell], filled: list[str]) -> str | None:
        if any(text[0].isdigit() for text in filled):
            return None
        if len(filled) == 1 and as_text(row[0]):
            return "A line of text, with no result."
        written = [as_name(cell).casefold() for cell in row]
        own = [heading.casefold() for heading in self.headings]
        if all(a == b for a, b in zip_longest(written, own, fillvalue="")):
            return "The headings again."
        roles = {heading_meaning(text).role for text in written} - {"ignore"}
        if "subject" not in roles or len(roles) < 2:
            return None
        if number == self.heading_row + 1:
            return "A second row of headings."
        where = f" of the sheet {self.sheet.name}" if self.sheet.name else ""
        raise unreadable(
            f"A table with other headings starts at row {number}{where}. "
            "Give each table a file or sheet of its own."
        )

    def _is_shifted(self, row: list[Cell]) -> bool:
        if not self.sheet.separator:
            return False
        if any(map(as_text, row[len(self.headings) :])):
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
    headings = [as_name(cell) for cell in start[index]]
    below = [row for row in start[index + 1 :] if any(map(as_text, row))]
    return Table(sheet, index + 1, headings, _names(headings), below, scores[index])


def _score(row: Sequence[Cell]) -> tuple[int, int]:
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


def _names(headings: list[str]) -> list[str]:
    uses = Counter(heading.casefold() for heading in headings)
    return [
        heading if heading and uses[heading.casefold()] == 1 else f"{heading[:180]} #{n}".strip()
        for n, heading in enumerate(headings, 1)
    ]


def _with_times_rejoined(row: list[Cell]) -> list[Cell]:
    """Castor's `03-04-2026;10:30` falls in two where a file separates by `;` without quotes."""
    joined = row[:1]
    for cell in row[1:]:
        if _CASTOR_TIME.fullmatch(whole := f"{joined[-1]};{cell}"):
            joined[-1] = whole
        else:
            joined.append(cell)
    return joined
