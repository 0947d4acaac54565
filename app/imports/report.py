"""What an import would do, or did."""

import datetime as dt
import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from app.imports.options import ColumnMapping

Outcome = Literal[
    "added",
    "replicate",
    "updated",
    "queried",
    "duplicate",
    "voided",
    "skipped",
    "conflict",
    "refused",
]
STORED: tuple[Outcome, ...] = ("added", "replicate", "updated", "queried")
BLOCKING: tuple[Outcome, ...] = ("refused", "conflict")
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
SAMPLE_SIZE = 100
_MOST_ANSWERS = 4
_VALUE_FORMS = {
    "cd4": "CD4 {:,g} cells/µL",
    "ki67_count": "Ki67⁺ {:,g} cells/µL",
    "dose": "injection of {:g} µg/kg",
    "weight_kg": "weight {:g} kg",
}


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Choice(_Part):
    label: str
    options: dict[str, Any]
    """Add these to the import's options to give this answer."""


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

    def with_answers(self) -> str:
        """The text, and the options that a program would send."""
        if self.date_option:
            return f'{self.text} Send {{"{self.date_option}": "YYYY-MM-DD"}}.'
        choices = self.items[0].choices if self.items else self.choices
        answers = ", or ".join(
            f"{json.dumps(choice.options, ensure_ascii=False)} for “{choice.label}”"
            for choice in choices[:_MOST_ANSWERS]
        )
        rest = " The preview lists all choices." * (
            len(choices) > _MOST_ANSWERS or bool(self.items)
        )
        return f"{self.text} Send {answers}.{rest}" if answers else self.text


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
        """Such as: sheet Lab, rows 2, 5 and 9 more, column CD4"""
        rows = ", ".join(map(str, self.rows[:most]))
        if len(self.rows) > most:
            rows += f" and {len(self.rows) - most:,} more"
        parts = (
            self.sheet and f"sheet {self.sheet}",
            f"row{'s' * (len(self.rows) > 1)} {rows}",
            self.column and f"column {self.column}",
        )
        return ", ".join(filter(None, parts))


class Addition(_Part):
    """A record as it was understood, in the planner's units."""

    sheet: str
    row: int
    subject_id: str
    date: dt.date | None
    values: dict[str, Any]

    @property
    def values_text(self) -> str:
        """Such as: CD4 340 cells/µL, Ki67⁺ 8 cells/µL"""
        named = [
            form.format(self.values[k]) for k, form in _VALUE_FORMS.items() if k in self.values
        ]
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


class UndoneImport(_Part):
    model_config = ConfigDict(from_attributes=True)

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
    """Each must be answered before a commit."""
    notes: list[str]
    """What was assumed or converted, and what is worth a look."""
    notices: list[Notice]
    """Every row that is not simply added. Never cut short."""
    additions: list[Addition]
    """The first 100 records to be stored."""
    samples: list[PatientSample] = []
    """A few patients: those with the most injections, the highest count and the lowest."""
    queries: list[str] = []
    """The first 100 queries raised. Each withholds a patient's advice until it is closed."""
    mapping: ColumnMapping
    """How every column and test was taken."""
    open_units: list[OpenUnit]

    @property
    def to_store(self) -> int:
        return sum(self.counts.get(outcome, 0) for outcome in STORED)

    @property
    def blocking(self) -> int:
        return sum(self.counts[outcome] for outcome in BLOCKING)

    @property
    def usable(self) -> int:
        return self.to_store + self.counts["duplicate"] + self.counts["voided"]
