"""What every format is reduced to: values as the file has them, each with its place."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.errors import TooLarge
from app.imports.options import MAX_NAME_LENGTH, ImportOptions, Verdict, merge
from app.imports.report import AnswerOptions, Asked, OpenUnit, Outcome, ShownTable, answers
from app.parsing import DateOrder
from app.patients.readings import Weight
from app.planning.request import Protocol
from app.studies.tables import Site

Cell = str | float | dt.date
StoredValues = Mapping[tuple[str, dt.date], list[float]]
Fault = tuple[Outcome, str, str]
"""The outcome of a value that cannot be used, why, and the column to blame if not its own."""

MAX_ROWS = 500_000
NO_DOSE = "An injection is recorded, but not its dose. Left out, it would count as not given."
SPANS_DAYS = "This spans several days, so it may be several injections. Give each its own date."


class Unanswered(Exception):
    """The cell cannot be read until a question, now asked, is answered."""


def refuse_past_row_limit(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLarge(f"A file may hold at most {MAX_ROWS:,} rows or values. Split it.")


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def as_name(cell: Cell) -> str:
    """Return a heading, test or unit as reports show it and options refer to it."""
    text = as_text(cell)[:MAX_NAME_LENGTH]
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


class Source(NamedTuple):
    """Where a kind of value stands in a file, and what it is."""

    quantity: str
    """One of `QUANTITIES`, or an ending: "died", "withdrawn" or "completed"."""
    name: str
    """The column or test, as the `units` option names it."""
    sheet: str
    column: str
    subject_column: str
    date_column: str
    unit: str = ""
    """The unit that the heading or the test's name gives."""
    dashed_order: DateOrder | None = None
    """The order that the format itself gives to dates like 03-04-2026."""
    stated_order: DateOrder | None = None
    """The order that the heading of the dates spells out."""
    is_in_study_days: bool = False
    has_own_ids: bool = False
    """No row takes another back: as in FHIR, or where one weighing is copied down the rows."""
    may_be_blank: bool = False
    """A blank beside another result goes unreported, as in a wide table."""


class Finding(NamedTuple):
    source: Source
    row: int
    subject: Cell
    date: Cell
    value: Cell
    unit: str = ""
    site: str = ""
    days_later: int = 0
    """The days after `date`, where one row stands for a course of injections."""
    dosing_weight: str = ""
    is_corrected: bool = False
    is_in_question: bool = False
    """It is not stored, but is still read for the questions that its date or site may raise."""

    @property
    def place(self) -> tuple[str, int]:
        return self.source.sheet, self.row


@dataclass
class Extraction:
    """What a file is read with, of options and of the study, and all that reading it turns up."""

    options: ImportOptions
    today: dt.date
    protocol: Protocol = field(default_factory=Protocol)
    timezone: str | None = None
    sites: Sequence[Site] = ()
    enrolled_at: Mapping[str, Site | None] = field(default_factory=dict)
    """The site of each enrolled patient, by subject id."""
    weights: Mapping[str, Sequence[Weight]] = field(default_factory=dict)
    stored_values: Callable[[str, set[str]], StoredValues] = lambda *_: {}
    """Gives the study's "cd4" or "dose" values of these subjects, by subject and date."""
    kept_columns: Container[str] = ()
    """The columns, in lower case, whose values were confirmed with an earlier file."""
    borrowed_units: Container[str] = ()
    """The names, in lower case, whose kept unit may be another site's habit."""
    new_sites: dict[str, str] = field(default_factory=dict)
    """The code of each new patient's site."""
    findings: list[Finding] = field(default_factory=list)
    formats: dict[str, None] = field(default_factory=dict)
    retracted: list[tuple[Finding, str]] = field(default_factory=list)
    """Values marked as void or not given, with the mark. An earlier import may have stored them."""
    asked: dict[str, Asked] = field(default_factory=dict)
    proposed: dict[str, Any] = field(default_factory=dict)
    """The options that give every proposed answer. The file is read as if they had been given."""
    unclear_tests: dict[str, tuple[str, bool]] = field(default_factory=dict)
    """What each unclear test or drug may be, and whether it is proposed as that."""
    other_tests: dict[str, None] = field(default_factory=dict)
    tables: list[ShownTable] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """Each note, with the column that it asks the person to look at."""
    notices: dict[tuple[Outcome, str, str, str], list[int]] = field(default_factory=dict)
    taken: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    """How each name was taken, under the option of the mapping that would settle it."""
    open_units: dict[str, OpenUnit] = field(default_factory=dict)
    other_dates: set[tuple[str, Cell]] = field(default_factory=set)
    """Sites and dates on rows of no use, which can still show the order of day and month."""
    encoding_is_assumed: bool = False
    lack: str = ""
    """Why the file has nothing to offer, where its headings already show that."""

    def __post_init__(self) -> None:
        self._settled = {
            (option, as_name(name).casefold()): value
            for option, names in self.options.model_dump().items()
            if isinstance(names, dict)
            for name, value in names.items()
        }
        self._answers = {
            (as_name(column).casefold(), as_name(value).casefold()): verdict
            for column, verdicts in self.options.values.items()
            for value, verdict in verdicts.items()
        }

    @property
    def is_open(self) -> bool:
        """Return whether any question has no proposed answer."""
        return any(asked.is_open for asked in self.asked.values())

    def answer(self, column: str, value: str) -> Verdict | None:
        """Return what the `values` option says of this value of a column."""
        if verdict := self._answers.get((column.casefold(), value.casefold())):
            self.taken["values"].setdefault(column, {})[value] = verdict
        return verdict

    def settled(self, option: str, name: str) -> Any:
        """Return what an option says of this name, in any letter case; or None."""
        return self._settled.get((option, name.casefold()))

    def find(self, finding: Finding) -> None:
        self.findings.append(finding)
        refuse_past_row_limit(len(self.findings))

    def find_ending(
        self, ending: str, sheet: str, column: str, row: int, subject: Cell, date: Cell = ""
    ) -> None:
        source = Source(ending, column, sheet, column, column, column)
        self.find(Finding(source, row, subject, date, ending))

    def notice(self, outcome: Outcome, message: str, sheet: str, column: str, row: int) -> None:
        self.notices.setdefault((outcome, message, sheet, column), []).append(row)

    def skip(self, finding: Finding, message: str, column: str = "") -> None:
        self.judge("skipped", finding, message, column)

    def refuse(self, finding: Finding, message: str, column: str = "") -> None:
        self.judge("refused", finding, message, column)

    def judge(self, outcome: Outcome, finding: Finding, message: str, column: str = "") -> None:
        source = finding.source
        self.notice(outcome, message, source.sheet, column or source.column, finding.row)

    def note(self, text: str, column: str = "") -> None:
        self.notes[text] = column

    def ask(
        self, text: str, offered: AnswerOptions, proposed: int | None = None, **about: Any
    ) -> None:
        """Ask a question, or add an item to it. `proposed` is the index of the proposed answer.

        `about` may give an `item` and its `note`, a `sheet`, `columns`, and fields of `Asked`.
        """
        item, note, columns = about.pop("item", ""), about.pop("note", ""), about.pop("columns", ())
        if sheet := about.pop("sheet", ""):
            text = f"In the sheet {sheet}: {text}"
            about["whole"] = answers({"ignore": f"Do not read the sheet {sheet}"}, "sheets", sheet)
        asked = self.asked.setdefault(text, Asked(text, **about))
        asked.items.setdefault(item, (note, offered, proposed))
        asked.columns |= dict.fromkeys(columns)
        merge(self.proposed, {} if proposed is None else offered[proposed][1])
