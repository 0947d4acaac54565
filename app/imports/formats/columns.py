"""What each column of a spreadsheet or an EDC export holds; and the questions, where unclear."""

import re
from dataclasses import dataclass
from typing import Any

from app.imports.findings import Extraction
from app.imports.formats import remarks
from app.imports.formats.names import (
    PERCENTAGE,
    Meaning,
    heading_meaning,
    is_date_like,
    may_date,
    names_il7,
    squeezed,
)
from app.imports.formats.table import Table
from app.imports.options import MEASURES, PARAMETERS, QUANTITIES, ROLE_NAMES, Role
from app.parsing import units
from app.parsing.text import quoted

REDCAP, CASTOR = "REDCap export", "Castor export"
_CASTOR_COLUMN = re.compile(
    r"(site|institute)abbreviation|castor(record|participant)id|participantstatus"
    r"|(participant|record|report|repeatingdata)(creati(on|ng)date|namecustom|parent)"
)
_REDCAP_COLUMN = re.compile("redcap.*|repeatinst(rument|ance)")
_TICK = re.compile(r"(was)?(il7)?(dose|inj(ection)?)?(given|administered|injected|done)(yn)?")
_PERSONAL_NAME = re.compile(r"[^\W\d]+(,? [^\W\d]{2,})+")
_MOST_NAMED = 12
_DATES: tuple[Role, ...] = ("date", "count_date", "dose_date")
_ONE_COLUMN_EACH: tuple[Role, ...] = ("subject", "test", "value", "drug", *PARAMETERS)


def exporter(table: Table) -> str | None:
    keys = [squeezed(heading) for heading in table.headings]
    if _has_redcap_columns(table) or any(h.lower().endswith("_complete") for h in table.headings):
        return REDCAP
    return CASTOR if any(map(_CASTOR_COLUMN.fullmatch, keys)) else None


def _has_redcap_columns(table: Table) -> bool:
    """With labels for headings, they are `Repeat Instrument`, or `Event Name` and `Complete?`."""
    keys = {squeezed(heading) for heading in table.headings}
    return {"eventname", "complete"} <= keys or any(map(_REDCAP_COLUMN.fullmatch, keys))


def _meaning(heading: str, sample: list[str]) -> Meaning:
    """What the heading says, unless the column's first cells show otherwise."""
    meaning = heading_meaning(heading)
    if not sample:
        return meaning
    is_about_dose = "dose" in (meaning.role, meaning.might_be) or squeezed(heading) == "done"
    if is_about_dose and all(remarks.is_yes_or_no(c) and not c[0].isdigit() for c in sample):
        is_plain = _TICK.fullmatch(squeezed(heading))
        return Meaning("dose_status") if is_plain else Meaning(might_be="dose_status")
    if meaning.role == "subject" and all(map(_PERSONAL_NAME.fullmatch, sample)):
        return meaning._replace(weak=True)
    if squeezed(heading) in ("collected", "drawn", "sampled") and all(len(c) > 7 for c in sample):
        return Meaning(might_be="count_date")
    return meaning


@dataclass(eq=False)
class Columns:
    table: Table
    found: Extraction
    meanings: list[Meaning]

    @classmethod
    def recognise(cls, table: Table, found: Extraction) -> "Columns":
        meanings = [_meaning(heading, table.sample(i)) for i, heading in enumerate(table.headings)]
        first = next(index for index, heading in enumerate(table.headings) if heading)
        is_form_field = re.search("^redcap|complete$", squeezed(table.headings[first]))
        may_be_id = meanings[first].role in ("ignore", "subject") and not is_form_field
        if exporter(table) == REDCAP and may_be_id:
            if _has_redcap_columns(table):
                meanings = [Meaning() if m.role == "subject" else m for m in meanings]
            meanings[first] = Meaning("subject")
        for index, name in enumerate(table.names):
            if role := found.settled("columns", name):
                unit = meanings[index].unit if role == meanings[index].role else ""
                meanings[index] = Meaning(role, unit)
        columns = cls(table, found, meanings)
        for role in _ONE_COLUMN_EACH:
            columns._keep_the_best(role)
        if not columns.is_long:
            columns._ignore(columns.having("test"))
        if not columns.is_long and all(names_il7(columns.name(i)) for i in columns.having("dose")):
            # Beside "IL-7 dose", a column of drugs is about some other treatment.
            columns._ignore([i for i in columns.having("drug") if not columns._is_settled(i)])
        return columns

    def having(self, *roles: str) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.role in roles]

    def unrecognised(self) -> list[int]:
        """The columns that are not read, though nobody has said to ignore them."""
        return [index for index in self.having("ignore") if not self._is_settled(index)]

    def first(self, role: str) -> int:
        """−1, the blank cell at the end of each row, if no column has this role."""
        return next(iter(self.having(role)), -1)

    def name(self, index: int) -> str:
        return self.table.names[index] if index >= 0 else ""

    @property
    def is_long(self) -> bool:
        return bool(self.having("test") and self.having("value"))

    @property
    def holds_values(self) -> bool:
        values = self.having(*QUANTITIES)
        if exporter(self.table):
            # Any trial's database has a weight. Alone, it does not make the export one of ours.
            values = [i for i in values if self.meanings[i].role != "weight" or self._is_settled(i)]
        return self.is_long or bool(values)

    @property
    def may_hold_values(self) -> bool:
        return self.holds_values or any(meaning.might_be for meaning in self.meanings)

    def ask_what_is_unclear(self) -> bool:
        """Whether the rows can be read meanwhile."""
        for name, meaning in zip(self.table.names, self.meanings, strict=True):
            self.found.taken["columns"][name] = meaning.role
            if meaning.might_be:
                tick = ["dose_status"] if meaning.might_be == "dose" else []
                roles = (meaning.might_be, *tick, "ignore")
                self.found.ask(
                    f"What does the column {quoted(name)} hold?",
                    [(ROLE_NAMES[role], {"columns": {name: role}}) for role in roles],
                )
        self._note_the_unused()
        if not self.may_hold_values:
            self.found.lack = "no heading names a CD4 count, Ki67, a dose or a parameter"
            if PERCENTAGE in self.meanings:
                self.found.lack = PERCENTAGE.why_ignored.rstrip(".")
            self._ask_which("cd4", self.having("value", "ignore"), "No heading names a CD4 count.")
        elif not self.is_long and not any("dose" in (m.role, m.might_be) for m in self.meanings):
            self._ask_for_doses()
        if not self.having("subject"):
            self._ask_which("subject", self.having("ignore"), "No heading names the subject.")
        rivals = [self._rivals(role) for role in (*_ONE_COLUMN_EACH, *MEASURES)]
        for group in filter(None, rivals):
            self._ask_which(self.meanings[group[0]].role, group, "Several headings fit.")
        return self.holds_values and bool(self.having("subject")) and not any(rivals)

    def date_column(self, quantity: str, value_name: str) -> int | None:
        """The column that dates these values: −1 if they need none, None if it has to be asked."""
        if quantity in PARAMETERS:
            return -1
        if name := self.found.settled("dates", value_name):
            names = [other.casefold() for other in self.table.names]
            if name.casefold() in names:
                return names.index(name.casefold())
        own = {"dose": "dose_date", "weight": "date"}.get(quantity, "count_date")
        unknown = [i for i in self.having("ignore") if is_date_like(self.table.headings[i])]
        fitting = self.having(own) or self.having("date")
        if fitting and not self.having(own):
            # The visit's date must not stand in for one that the file gives under another name.
            fitting += [
                i for i in unknown if not self._is_settled(i) and may_date(self.name(i), own)
            ]
        if not fitting and (quantity == "weight" or all(map(self._is_settled, unknown))):
            fitting = self.having(*_DATES)
        fitting = [index for index in fitting if self._is_settled(index)] or fitting
        if len(fitting) == 1 or quantity == "weight":
            return fitting[0] if len(fitting) == 1 else -1
        offered = [*self.having(*_DATES), *unknown] or self.having("ignore")
        self.found.ask(
            f"Which column holds the date of {quoted(value_name)}? It must be a calendar date: "
            "a study day is not enough.",
            [(self.name(i), {"dates": {value_name: self.name(i)}}) for i in offered],
            self.table.sheet.name,
        )
        return None

    def _ask_for_doses(self) -> None:
        """Injections that are dated or ticked, with no dose, would otherwise vanish unremarked."""
        signs = [self.name(index) for index in self.having("dose_date", "dose_status")]
        signs = [name for name in signs if squeezed(name) != "done"]  # It may be said of a test.
        if signs:
            names = map(self.name, self.having("ignore"))
            self.found.ask(
                f"{quoted(signs[0])} records injections, but no heading names their dose. "
                "Which column holds it?",
                [(name, {"columns": {name: "dose"}}) for name in names]
                + [("None: import no injection", {"columns": dict.fromkeys(signs, "ignore")})],
            )

    def _note_the_unused(self) -> None:
        dating = {name.casefold() for name in self.found.options.dates.values()}
        unused = [
            quoted(self.name(index))
            for index in self.having("ignore")
            if self.table.headings[index] and self.name(index).casefold() not in dating
        ]
        if unused:
            more = len(unused) - _MOST_NAMED
            rest = f" and {more:,} more" if more > 0 else ""
            self.found.note(f"Columns not used: {', '.join(unused[:_MOST_NAMED])}{rest}.")

    def _is_settled(self, index: int) -> bool:
        return bool(self.found.settled("columns", self.name(index)))

    def _ignore(self, indices: list[int]) -> None:
        for index in indices:
            self.meanings[index] = Meaning()

    def _keep_the_best(self, role: Role) -> None:
        ranks = {i: (self._is_settled(i), not self.meanings[i].weak) for i in self.having(role)}
        self._ignore([index for index, rank in ranks.items() if rank < max(ranks.values())])

    def _rivals(self, role: Role) -> list[int]:
        """Columns of which only one can be meant. A count beside its percentage is no rival."""
        group = self.having(role)
        if role in MEASURES:
            group = [index for index in group if not self._is_settled(index)]
            forms = {is_derived_form(self.meanings[index].unit) for index in group}
            return group if len(forms) < len(group) else []
        return group if len(group) > 1 else []

    def _ask_which(self, role: Role, among: list[int], because: str) -> None:
        others = {self.name(index): "ignore" for index in self.having(role)}
        choices: list[tuple[str, dict[str, Any]]] = [
            (self.name(index), {"columns": others | {self.name(index): role}})
            for index in (among[:_MOST_NAMED] if others else among)
        ]
        if role in MEASURES and others:
            choices.append(("All of them", {"columns": dict.fromkeys(others, role)}))
        question = f"{because} Which column should be read as “{ROLE_NAMES[role]}”?"
        self.found.ask(question, choices, self.table.sheet.name)


def is_derived_form(unit: str) -> bool:
    """A percentage or a total dose: what a file often gives beside the count or dose itself."""
    return units.is_percent(unit) or bool(units.micrograms(unit))
