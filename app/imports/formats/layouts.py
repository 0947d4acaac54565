"""Tables laid out for the eye: facts written above the headings, and dates as headings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.imports.findings import Cell, as_name, as_text
from app.imports.formats.headings import heading_meaning
from app.imports.formats.marks import days_of
from app.imports.options import MEASURES

SHEET_NAME = "Sheet name"
Facts = dict[str, tuple[str, Cell]]
"""By role: the label, and the value that follows it."""


def facts_in(row: Sequence[Cell]) -> Facts:
    """From a line such as `Patient: A1`, in one cell or in two."""
    cells: list[Cell] = []
    for cell in row:
        parts = cell.split(":", 1) if isinstance(cell, str) else [cell]
        cells += [part for part in parts if as_text(part)]
    return {
        role: (as_name(label), value)
        for label, value in zip(cells[::2], cells[1::2], strict=False)
        if (role := heading_meaning(as_name(label)).role) in ("subject", "weight")
        and heading_meaning(as_name(value)).role == "ignore"
    }


def groups_in(row: Sequence[Cell], width: int) -> dict[int, str]:
    """By column, the nearest text at or left of it in the row above the headings."""
    texts = [as_name(cell) for cell in row]
    if facts_in(row) or ":" in "".join(texts):
        return {}
    # The first cell is a title's, which `Table.rows` puts beside every row.
    texts = ["", *texts[1:width], *[""] * (width - len(texts))]
    for index in range(1, len(texts)):
        texts[index] = texts[index] or texts[index - 1]
    return dict(enumerate(texts))


def dates_across(row: Sequence[Cell]) -> dict[int, Cell]:
    """The dates by position, if this row is a few known headings followed by dates."""
    dates = {index: cell for index, cell in enumerate(row) if days_of(cell)}
    if len(dates) < 2:
        return {}
    labels = [as_name(cell) for index, cell in enumerate(row) if index not in dates]
    roles = {heading_meaning(label).role for label in labels}
    is_headed = roles & {"subject", "test", "date"} and not any(map(str.isdigit, "".join(labels)))
    return dates if is_headed else {}


@dataclass(frozen=True)
class Layout:
    """Turns a row as written into rows that each have their own subject and date."""

    headings: list[str]
    kept: list[int]
    dates: dict[int, Cell]
    facts: Facts

    @classmethod
    def of(cls, row: Sequence[Cell], above: list[Sequence[Cell]], sheet: str) -> "Layout":
        dates = dates_across(row)
        kept = [index for index in range(len(row)) if index not in dates]
        headings = [as_name(row[index]) for index in kept]
        if dates:
            # Under the word "Date" stand the names of what was measured.
            headings = ["test" if heading_meaning(h).role == "date" else h for h in headings]
            titles = [as_name(cell) for line in above for cell in line] + [sheet]
            named = [title for title in titles if heading_meaning(title).role in MEASURES]
            has_tests = any(heading_meaning(heading).role == "test" for heading in headings)
            headings += ["date", named[0] if named and not has_tests else "value"]
        roles = {heading_meaning(heading).role for heading in headings}
        facts = {r: fact for line in above for r, fact in facts_in(line).items() if r not in roles}
        if sheet and "subject" not in roles | set(facts):
            facts["sheet"] = SHEET_NAME, sheet
        return cls(headings + [label for label, _ in facts.values()], kept, dates, facts)

    def rows(self, row: list[Cell], facts: Facts) -> Iterator[list[Cell]]:
        added = [value for _, value in facts.values()]
        if not self.dates:
            yield row + added
        for index, date in self.dates.items():
            if as_text(row[index]):
                yield [*(row[position] for position in self.kept), date, row[index], *added]
