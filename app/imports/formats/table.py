"""A sheet seen as a table: the row of headings, wherever it is, and the rows below it.

A sheet may be laid out for the eye, with dates as headings or a line such as `Patient: A1` above
them. Its rows are then rewritten so that each has its own subject and date.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from app.errors import InvalidInput, TooLarge
from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import Cell, Extraction, as_name, as_text
from app.imports.options import MEASURES, ROLE_NAMES
from app.imports.vocabulary.headings import heading_meaning, topic_of
from app.imports.vocabulary.names import squeezed
from app.imports.vocabulary.words import days_of, is_amount, negative_in_title, yes_or_no
from app.parsing import Unreadable, is_missing
from app.parsing.numbers import split_number

MAX_COLUMNS = 5_000
SHEET_NAME = "Sheet name"
_ROWS_SEARCHED = 60
_ROWS_PROFILED, _CELLS_PROFILED = 1_000, 100_000
_FOOTNOTE = "A line under the rows"
_STANDARD_VARIABLES = {"LBTESTCD", "CPTESTCD", "VSTESTCD", "EXTRT", "ECTRT", "CD4_V"}
_NAME = re.compile(r"\D{2,}")
_CASTOR_TIME = re.compile(r"\d\d-\d\d-\d{4};\d\d:\d\d")


class Profile:
    """What the first filled cells of a column show about it."""

    def __init__(self, cells: list[Cell]) -> None:
        self.values = Counter(as_name(cell) for cell in cells if not is_missing(cell))
        self.holds_dates = sum(bool(days_of(each)) for each in self.values) * 2 > len(self.values)
        self.holds_ticks = bool(self.values) and None not in map(yes_or_no, self.values)
        self.holds_names = bool(self.values) and all(map(_NAME.fullmatch, self.values))

    @property
    def counts_rows(self) -> bool:
        numbers = self.numbers or {0}
        return len(self.numbers) == self.values.total() == max(numbers) - min(numbers) + 1

    @cached_property
    def numbers(self) -> set[float]:
        """Return the column's numbers, or none unless most of its cells are numbers."""
        numbers = []
        for value in () if self.holds_dates else self.values:
            with suppress(Unreadable):
                numbers.append(max(split_number(value.lstrip("<>≤≥= "))[0].values()))
        is_numeric = len(numbers) * 2 >= len(self.values) and ":" not in "".join(self.values)
        return set(numbers) if is_numeric else set()


class Table:
    def __init__(self, sheet: Sheet, start: list[Sequence[Cell]], index: int) -> None:
        """Lay out the table from the sheet's first rows, `start`, with its headings at `index`."""
        self.sheet, self.heading_row, self.score = sheet, index + 1, _score(start[index])
        self.written, above = [as_name(cell) for cell in start[index]], start[:index]
        self.first_rows = [row for row in start[index + 1 :] if any(map(as_text, row))]
        self._dates = _dates_across(start[index])
        self.headings = [text for n, text in enumerate(self.written) if n not in self._dates]
        if self._dates:
            # Under the word "Date" stand the names of what was measured.
            self.headings = ["test" if _role(text) == "date" else text for text in self.headings]
            titles = [as_name(cell) for line in above for cell in line] + [sheet.name]
            has_tests = "test" in map(_role, self.headings)
            named = [title for title in titles if _role(title) in MEASURES and not has_tests]
            self.headings += ["date", next(iter(named), "value")]
        roles = set(map(_role, self.headings))
        self._facts = {r: f for line in above for r, f in _facts_in(line).items() if r not in roles}
        if sheet.name and "subject" not in roles | set(self._facts):
            self._facts["sheet"] = SHEET_NAME, sheet.name
        self.headings += [label for label, _ in self._facts.values()]
        self.keys = [squeezed(heading) for heading in self.headings]
        uses = Counter(heading.casefold() for heading in self.headings)
        self.names = [
            text if text and uses[text.casefold()] == 1 else f"{text[:180]} #{n}".strip()
            for n, text in enumerate(self.headings, 1)
        ]
        """One for each column, all different."""
        self.groups: dict[int, str] = {}
        """By column, the nearest text at or left of it in the row above. It is its own title."""
        line = [as_name(cell) for cell in above[-1]] if above and not self._dates else []
        if line and not _facts_in(line) and ":" not in "".join(line):
            texts = ["", *line[1:], *[""] * len(self.written)][: len(self.written)]
            for column, text in enumerate(texts):
                self.groups[column] = text or self.groups.get(column - 1, "")
            above = [*above[:-1], line[:1]]
        self.title = " ".join(as_name(cell) for row in above for cell in row[:5]).strip()

    @cached_property
    def profiles(self) -> list[Profile]:
        most = min(_ROWS_PROFILED, _CELLS_PROFILED // len(self.headings))
        rows = (row for _, row in self.rows(None))
        first = list(islice(rows, most))
        columns = [[row[index] for row in first] for index in range(len(self.headings))]
        # A column may begin far down, as doses do below all the counts.
        late = [
            column
            for column, heading in enumerate(self.headings)
            if topic_of(heading).kind == "unknown" and not any(map(is_amount, columns[column]))
        ]
        for row in rows if late else ():
            for index in late:
                if row[index] and len(columns[index]) < 2 * most and is_amount(row[index]):
                    columns[index].append(row[index])
        return list(map(Profile, columns))

    def column(self, *keys: str) -> int:
        """Return the first column with one of these squeezed headings, or −1."""
        return next((self.keys.index(key) for key in keys if key in self.keys), -1)

    def position(self, name: str | None) -> int:
        """Return the column that an option names, in any letter case, or −1."""
        names = [each.casefold() for each in self.names]
        return names.index(name.casefold()) if name and name.casefold() in names else -1

    def rows(self, found: Extraction | None) -> Iterator[tuple[int, list[Cell]]]:
        """Yield the rows that hold anything, each as wide as the headings and two cells more.

        Column −2 is the last line of text above the row. Column −1 is blank, and so stands in for
        any column that the table lacks. Without `found`, rows of no use go unreported.
        """
        width, facts, above, footnotes = len(self.written), self._facts, self.title, list[str]()
        for number, cells in islice(enumerate(self.sheet.rows(), 1), self.heading_row, None):
            row = list(cells)
            if len(row) == width and not (facts or self._dates) and _has_number(row):
                footnotes.clear()
                row += above, ""
                yield number, row
                continue
            if not (filled := list(filter(None, map(as_text, cells)))):
                continue
            if len(row) > width and self.sheet.separator == ";":
                row = _with_times_rejoined(row)
            if "subject" in facts and "subject" in (later := _facts_in(row)):
                facts = {role: later.get(role, (label, "")) for role, (label, _) in facts.items()}
            elif len(row) != width and self._is_shifted(row):
                message = (
                    "This row has more cells than there are headings, or fewer, so its values may "
                    f"be misplaced. Put quotes around any “{self.sheet.separator}” in a cell."
                )
                if found:
                    found.notice("refused", message, self.sheet.name, "", number)
            elif why := self._why_no_data(number, row, filled):
                if found:
                    found.notice("skipped", why, self.sheet.name, "", number)
                if len(filled) == 1:
                    footnotes.append(above := as_name(filled[0]))
            else:
                footnotes.clear()
                row = row[:width] + [""] * (width - len(row))
                kept = [cell for index, cell in enumerate(row) if index not in self._dates]
                pairs = [[date, row[i]] for i, date in self._dates.items() if as_text(row[i])]
                for pair in pairs if self._dates else [[]]:
                    yield number, [*kept, *pair, *(value for _, value in facts.values()), above, ""]
        for text in footnotes:
            is_doubt = text.startswith(("*", "†")) or negative_in_title(text)
            if found and is_doubt and not found.answer(_FOOTNOTE, text):
                found.ask(
                    f"A line under the table says “{text}”. Correct any row that it changes.",
                    [("It changes no row", {"values": {_FOOTNOTE: {text: "use"}}})],
                )

    def _why_no_data(self, number: int, row: list[Cell], filled: list[str]) -> str | None:
        dates = _dates_across(row) if self._dates else {}
        if not dates and _has_number(row):
            return None
        if len(filled) == 1 and as_text(row[0]):
            return "A line of text, with no result."
        pairs = zip_longest(map(as_name, row), self.written, fillvalue="")
        if all(cell.casefold() == heading.casefold() for cell, heading in pairs):
            return "The headings again."
        roles = set(map(_role, filled)) - {"ignore"}
        if not dates and ("subject" not in roles or len(roles) < 2):
            return None
        if dates == self._dates and (dates or number == self.heading_row + 1):
            return "A second row of headings."
        where = f" of the sheet {self.sheet.name}" if self.sheet.name else ""
        raise unreadable(
            f"A table with other headings starts at row {number}{where}. "
            "Give each table a file or sheet of its own."
        )

    def _is_shifted(self, row: list[Cell]) -> bool:
        if self.sheet.separator in ("", " ") or len(row) < len(self.written):
            return self.sheet.separator == " "
        # An unquoted 1,250 before an empty last column leaves only a blank cell over.
        usual_width = min(map(len, self.first_rows)) if len(self.first_rows) > 1 else 0
        return any(map(as_text, row[len(self.written) :])) or (
            self.sheet.separator == ","
            and len(row) > usual_width
            and any(as_text(a).isdigit() and as_text(b).isdigit() for a, b in pairwise(row))
        )


def find_table(sheet: Sheet) -> Table | None:
    """Take as headings the row with the most known names; failing that, the first widest one."""
    start: list[Sequence[Cell]] = []
    # A fault may come of trying the wrong separator. If not, reading the rows will raise it again.
    with suppress(InvalidInput):
        for row in islice(sheet.rows(), _ROWS_SEARCHED):
            if any(map(as_text, row[MAX_COLUMNS:])):
                raise TooLarge(f"A table may have at most {MAX_COLUMNS:,} columns.")
            start.append(row[:MAX_COLUMNS])
    scores = [_score(row) for row in start]
    return Table(sheet, start, scores.index(max(scores))) if scores and max(scores)[1] > 1 else None


def _role(cell: Cell) -> str:
    return heading_meaning(as_name(cell)).role


def _score(row: Sequence[Cell]) -> tuple[int, int]:
    if dates := _dates_across(row):
        return 1, len(dates)
    texts = [as_name(cell) for cell in row if isinstance(cell, str) and cell.strip()]
    if len(texts) < 2:
        return 0, 0
    roles = set(map(_role, texts)) - {"ignore"}
    words = sum(not text[:1].isdigit() and not days_of(text) for text in texts)
    # One known name proves nothing: "CD4" is also a cell of many a data row.
    known = len(roles) if len(roles) > 1 else 0
    if _STANDARD_VARIABLES.intersection(map(str.upper, texts)):
        known += len(ROLE_NAMES)  # They outrank any row of labels beside them.
    has_numbers = words < sum(as_text(cell) != "" for cell in row) * 0.8
    return (0 if has_numbers and "subject" not in roles else known), words


def _has_number(row: Sequence[Cell]) -> bool:
    return any(as_text(cell)[:1].isdigit() for cell in row)


def _facts_in(row: Sequence[Cell]) -> dict[str, tuple[str, Cell]]:
    """Read a line such as `Patient: A1`, in one cell or two, as its label and value by role."""
    parts = (cell.split(":", 1) if isinstance(cell, str) else [cell] for cell in row)
    cells = [part for each in parts for part in each if as_text(part)]
    return {
        _role(label): (as_name(label), value)
        for label, value in zip(cells[::2], cells[1::2], strict=False)
        if _role(label) in ("subject", "weight") and _role(value) == "ignore"
    }


def _dates_across(row: Sequence[Cell]) -> dict[int, Cell]:
    """Return the dates by position, if this row is a few known headings followed by dates."""
    dates = {index: cell for index, cell in enumerate(row) if days_of(cell)}
    labels = [as_name(row[i]) for i in range(len(row)) if len(dates) > 1 and i not in dates]
    is_headed = {"subject", "test", "date"} & set(map(_role, labels))
    return dates if is_headed and not any(map(str.isdigit, "".join(labels))) else {}


def _with_times_rejoined(row: list[Cell]) -> list[Cell]:
    """Rejoin Castor's `03-04-2026;10:30`, which splits in a file of unquoted `;` fields."""
    joined = row[:1]
    for cell in row[1:]:
        if _CASTOR_TIME.fullmatch(whole := f"{joined[-1]};{cell}"):
            joined[-1] = whole
        else:
            joined.append(cell)
    return joined
