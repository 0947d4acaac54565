"""What an import would do or did, and what it asks. A question about many values is asked once."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from app.imports.options import ColumnMapping, merge
from app.parsing.text import quoted_list
from app.planning.result import Output

Stored = Literal["added", "replicate", "updated", "queried"]
Blocking = Literal["conflict", "refused"]
Outcome = Literal[Stored, "duplicate", "voided", "skipped", Blocking]
STORED: tuple[Outcome, ...] = get_args(Stored)
BLOCKING: tuple[Outcome, ...] = get_args(Blocking)
OUTCOME_NAMES: dict[Outcome, str] = {
    "refused": "Refused",
    "conflict": "In conflict",
    "added": "New",
    "replicate": "Replicate counts",
    "updated": "Replacing a value",
    "queried": "Raising a query",
    "duplicate": "Already recorded",
    "voided": "Voided earlier",
    "skipped": "Skipped",
}
_MOST_ANSWERS, _MOST_ITEMS = 4, 200
_FORMS = {
    "cd4": "CD4 {:,g} cells/µL",
    "ki67_count": "Ki67⁺ {:,g} cells/µL",
    "dose": "injection of {:g} µg/kg",
    "weight_kg": "weight {:g} kg",
}

AnswerOptions = Sequence[tuple[str, dict[str, Any]]]
"""Each answer's label, with the options that give it."""


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Choice(_Part):
    label: str
    options: dict[str, Any]
    """Add these to the import's options to give this answer."""
    proposed: bool = False
    """The preview reads the file with this answer, and `accept_proposal` gives it."""


class Item(_Part):
    """One of the values, tests or sheets that a question is about."""

    label: str
    note: str = ""
    choices: list[Choice]


class Question(_Part):
    text: str
    choices: list[Choice]
    """Each answers the whole question."""
    items: list[Item] = []
    """Or else make one choice for each of these."""
    date_option: str | None = None
    """The option to set, if the answer is a date."""
    columns: list[str] = []
    """The columns that it is about."""

    @property
    def is_open(self) -> bool:
        return not any(choice.proposed for choice in self.choices)

    def with_answers(self) -> str:
        """Return the text, with the options that a program would send."""
        if self.date_option:
            return f'{self.text} Send {{"{self.date_option}": "YYYY-MM-DD"}}.'
        choices = self.items[0].choices if self.items else self.choices
        shown = ((json.dumps(each.options, ensure_ascii=False), each.label) for each in choices)
        answers = ", or ".join([f"{sent} for “{label}”" for sent, label in shown][:_MOST_ANSWERS])
        rest = " The preview lists all choices." if choices[_MOST_ANSWERS:] or self.items else ""
        rest += "" if self.is_open else " Or accept the proposed answer with accept_proposal."
        return f"{self.text} Send {answers}.{rest}" if answers else self.text


def answers(labels: Mapping[Any, str], *path: str) -> list[tuple[str, dict[str, Any]]]:
    """Offer each value of the option at `path`, such as "units", "Weight", under its label."""
    nested = partial(reduce, lambda inner, name: {name: inner}, path[::-1])
    return [(label, nested(value)) for value, label in labels.items()]


@dataclass
class Asked:
    text: str
    """The question, with {} where its items are named."""
    whole: AnswerOptions = ()
    """Answers that make the items' own needless."""
    date_option: str | None = None
    columns: dict[str, None] = field(default_factory=dict)
    items: dict[str, tuple[str, AnswerOptions, int | None]] = field(default_factory=dict)
    """Each item's note, its answers and the index of the proposed one, by its label."""

    @property
    def is_open(self) -> bool:
        return any(proposed is None for *_, proposed in self.items.values())

    def question(self) -> Question:
        """Put the open items first. Those past the limit wait for a later preview."""
        labels, items = sorted(self.items, key=lambda label: self.items[label][2] is not None), []
        for label in labels[:_MOST_ITEMS]:
            note, offered, proposed = self.items[label]
            items.append(Item(label=label, note=note, choices=_choices(offered, proposed)))
        return Question(
            text=quoted_list(labels, 6).join(self.text.rsplit("{}", 1)) if labels[0] else self.text,
            choices=(self._for_all() if items[1:] else items[0].choices) + _choices(self.whole),
            items=items if items[1:] else [],
            columns=list(self.columns),
            date_option=self.date_option,
        )

    def _for_all(self) -> list[Choice]:
        offers = [dict(offered) for _, offered, _ in self.items.values()]
        shared = [label for label in offers[0] if all(label in each for each in offers)]
        for_all = [
            (f"All: {x}", reduce(merge, [{}, *(each[x] for each in offers)])) for x in shared
        ]
        if self.is_open:
            return _choices(for_all)
        proposed = [offered[index or 0][1] for _, offered, index in self.items.values()]
        return _choices([("As proposed", reduce(merge, [{}, *proposed])), *for_all], 0)


def _choices(offered: AnswerOptions, proposed: int | None = None) -> list[Choice]:
    return [Choice(label=a, options=b, proposed=n == proposed) for n, (a, b) in enumerate(offered)]


class Notice(_Part):
    """All the rows of one column that had the same outcome for the same reason."""

    outcome: Outcome
    message: str
    sheet: str
    """Empty unless the file is a workbook."""
    column: str
    rows: list[int]
    """As a spreadsheet numbers them; in FHIR, the resource's place in the file."""

    def place(self, most: int = 8) -> str:
        """Name the place, such as "sheet Lab, rows 2, 5 and 9 more, column CD4"."""
        rows = ", ".join(map(str, self.rows[:most]))
        if len(self.rows) > most:
            rows += f" and {len(self.rows) - most:,} more"
        parts = self.sheet and f"sheet {self.sheet}", f"row{'s' * (len(self.rows) > 1)} {rows}"
        return ", ".join(filter(None, (*parts, self.column and f"column {self.column}")))


class Addition(_Part):
    """A record as it was understood, in the planner's units."""

    sheet: str
    row: int
    subject_id: str
    date: dt.date | None
    values: dict[str, Any]

    @property
    def values_text(self) -> str:
        """Word the values, such as "CD4 340 cells/µL, Ki67⁺ 8 cells/µL"."""
        named = [form.format(self.values[k]) for k, form in _FORMS.items() if k in self.values]
        rates = [f"{name} {value}" for name, value in self.values.get("parameters", {}).items()]
        return ", ".join(named + rates)


class PatientSample(_Part):
    """One patient's counts and injections in the file, as they would be stored."""

    subject_id: str
    counts: list[tuple[dt.date, float]]
    """CD4 cells per µL."""
    injections: list[tuple[dt.date, float]]
    """µg/kg."""


class OpenUnit(_Part):
    """A column or test with no unit, or an unknown unit: the `units` option can settle it."""

    name: str
    unit: str | None
    choices: list[str]


class ShownTable(NamedTuple):
    """A table's first rows, for the page. They are never stored: they may hold names."""

    sheet: str
    roles: dict[str, str]
    rows: list[list[str]]
    is_standard: bool


class UndoneImport(Output):
    id: str
    undone_at: dt.datetime
    undone_by: str
    undo_reason: str


class ImportReport(_Part):
    id: str | None = None
    """Set once committed."""
    committed: bool = False
    summary: str = ""
    format: str
    counts: dict[Outcome, int]
    new_patients: int
    changed_patients: int
    """New patients included. Each is planned again after a commit."""
    questions: list[Question]
    """Each stops a commit until it is answered, or its proposed answer is accepted."""
    notes: list[str]
    """What was assumed or converted, and what is worth a look."""
    notices: list[Notice]
    """Every row whose outcome is not `added`. Never cut short."""
    additions: list[Addition]
    """The first 100 records to be stored."""
    samples: list[PatientSample] = []
    """A few patients: those with the most injections, the highest count and the lowest."""
    queries: list[str] = []
    """The first 100 queries raised. Each withholds a patient's advice until it is closed."""
    mapping: ColumnMapping
    """How every column and test was taken."""
    proposal: dict[str, Any] = {}
    """The options with which this report read the file: those given, kept and proposed."""
    open_units: list[OpenUnit]
    tables: SkipJsonSchema[list[ShownTable]] = Field([], exclude=True)
    flagged_columns: SkipJsonSchema[set[str]] = Field(set(), exclude=True)

    @property
    def is_open(self) -> bool:
        return any(question.is_open for question in self.questions)

    @property
    def to_store(self) -> int:
        return sum(self.counts.get(outcome, 0) for outcome in STORED)

    @property
    def blocking(self) -> int:
        return sum(self.counts[outcome] for outcome in BLOCKING)

    @property
    def usable(self) -> int:
        return self.to_store + self.counts["duplicate"] + self.counts["voided"]
