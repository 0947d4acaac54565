"""Proposes the column that dates each column of values."""

import re
from typing import Any

from app.imports.findings import Cell, Extraction
from app.imports.formats.engine import DATE_ROLES, TableMapping, whole_weeks
from app.imports.formats.table import Table
from app.imports.options import MEASURES, ROLE_NAMES, ColumnRole
from app.imports.report import answers
from app.imports.vocabulary.headings import date_hint, is_date_like
from app.imports.vocabulary.names import Meaning, plain, result_meaning
from app.imports.vocabulary.words import days_of
from app.parsing import is_missing

_VISIT_WORDS = r"\d+|baseline|basal|screening|inclusion|\bbl\b|\bscr\b|final"
_FITS: dict[str, tuple[ColumnRole | None, ...]] = {
    "dose": ("count_date", None, "date", "dose_date"),
    "weight": (None, "count_date", "dose_date", "date", "weight_date"),
    "count": ("dose_date", None, "date", "count_date"),
}
"""The kinds of date that fit each quantity, worst first. None is an unknown heading."""


def visit_of(table: Table, index: int) -> list[str]:
    """Return what ties `v2_cd4` to `v2_date`, where visits stand side by side."""
    text = plain(f"{table.groups.get(index, '')} {table.headings[index]}").replace("_", " ")
    return re.findall(_VISIT_WORDS, re.sub(r"cd.?4|ki.?67|il.?7|\([^)]*/.*\)|mm3", "", text))


class Dating:
    def __init__(self, mapping: TableMapping, found: Extraction) -> None:
        self.mapping, self.found, self.table = mapping, found, (table := mapping.table)
        self.sure = mapping.having(*DATE_ROLES, "further_dose_date")
        self.guessed = {
            index: date_hint(name)
            for index, (name, cells) in enumerate(zip(table.names, table.profiles, strict=True))
            if mapping.meanings[index].role == "ignore" and not found.settled("columns", name)
            if cells.holds_dates or (is_date_like(name) and not cells.values)
        }
        self.chosen: dict[tuple[int, str], int] = {}
        for index in mapping.having(*MEASURES):
            self._choose(index, mapping.meanings[index].role, may_ask=True)
        if mapping.is_long:
            value, tests = mapping.first("value"), table.profiles[mapping.first("test")].values
            named = {result_meaning(test).role for test in tests} - {"ignore"} or {"cd4"}
            is_answered = any(found.settled("dates", test) for test in tests)
            for quantity in MEASURES:
                self._choose(value, quantity, may_ask=quantity in named and not is_answered)
        if len(doses := mapping.having("dose")) == 1:
            self._find_course(self.chosen[doses[0], "dose"])
        for date in self.guessed.keys() & self.chosen.values():
            mapping.meanings[date] = Meaning(self._role(date))

    def _role(self, index: int) -> ColumnRole:
        hint = self.guessed.get(index, self.mapping.meanings[index].role)
        return hint if hint and hint != "ignore" else "date"

    def _choose(self, value: int, quantity: str, may_ask: bool) -> None:
        mapping, guessed, name = self.mapping, self.guessed, self.mapping.name(value)
        is_dated = self.sure or set(guessed.values()) - {"ignore"}
        candidates = [*self.sure, *guessed] if is_dated else mapping.having("day") or [*guessed]
        ranks = {index: self._rank(value, quantity, index) for index in candidates}
        best = [index for index in ranks if ranks[index] == max(ranks.values())] or [-1]
        if len(mapping.having(quantity)) > 1 and best[0] < value:
            best = [max(index for index in best if index < value)]  # Date, CD4, Date, CD4.
        if best[0] in guessed and not any(self._differ(best[0], other) for other in best[1:]):
            best = best[:1]  # One date, written in two ways.
        date, sure = best[0], max(self.sure, key=ranks.__getitem__, default=-1)
        is_clear = len(best) == 1 and date >= 0 and (date not in guessed or ranks[date][0])
        is_fit = len(best) == 1 and date >= 0 and guessed.get(date) != "ignore"
        if (given := self.table.position(self.found.settled("dates", name))) >= 0:
            date = given
        elif quantity == "weight" and not is_clear and (sure >= 0 or len(best) == 1):
            date = date if is_fit or date == sure else sure
        elif is_fit and not is_clear and sure >= 0 and not self._differ(sure, date):
            date = sure
        elif may_ask and not is_clear and not (is_fit and self._is_only_reading(date, quantity)):
            offered = sorted(ranks, key=lambda index: index not in best) or mapping.having("ignore")
            self._ask(name, offered, is_fit and "last" not in self.table.keys[date])
        self.chosen[value, quantity] = date
        if date >= 0:
            self.found.taken["dates"].setdefault(name, mapping.name(date))

    def _is_only_reading(self, date: int, quantity: str) -> bool:
        """Return whether only this column can date the values, and it dates their occasions."""
        rivals = [index for index, hint in self.guessed.items() if hint != "ignore"]
        if self.sure or rivals != [date] or re.search("last|first|bas[ea]", self.table.keys[date]):
            return False
        if hint := self.guessed[date]:
            return hint in _FITS.get(quantity, _FITS["count"])[2:]
        # Under an unknown heading, one date for each patient may be a birth or an enrolment.
        pairs = self._pairs(self.mapping.first("subject"), date)
        return len(pairs) > len({subject for subject, _ in pairs})

    def _ask(self, name: str, offered: list[int], is_proposed: bool) -> None:
        mapping, choices = self.mapping, list[tuple[str, dict[str, Any]]]()
        for index, column in zip(offered, map(mapping.name, offered), strict=True):
            role = {"columns": {column: self._role(index)}} if index in self.guessed else {}
            choices.append((column, {"dates": {name: column}} | role))
        days = mapping.having("day") if self.sure or self.guessed else offered
        for column in map(mapping.name, days):
            options = {"columns": {column: "day"}, "dates": {name: column}}
            choices.append((f"{column}, in study days", options))
        mapping.is_open |= not is_proposed
        text, columns = "Which column holds the date of {}?", list(map(mapping.name, offered[:1]))
        proposed, sheet = 0 if is_proposed else None, self.table.sheet.name
        self.found.ask(text, choices, proposed, item=name, sheet=sheet, columns=columns)

    def _find_course(self, start: int) -> None:
        """Ask about dates that are always whole weeks after the dose's: it may be given again."""
        for index, hint in self.guessed.items():
            if index in self.chosen.values() or hint not in (None, "dose_date"):
                continue
            spans = [whole_weeks(*pair, most=4) for pair in self._pairs(start, index)]
            if all(spans) and any(0 not in each for each in spans):
                name, roles = self.mapping.name(index), ("further_dose_date", "last_dose_date")
                choices = answers({r: ROLE_NAMES[r] for r in (*roles, "ignore")}, "columns", name)
                text = "The dates in {} are whole weeks after the injection. What are they?"
                self.found.ask(text, choices, item=name, columns=[name])
                self.mapping.is_open = True

    def _rank(self, value: int, quantity: str, index: int) -> tuple[int, ...]:
        """Prefer the same visit, then the value's own occasion, an answer, a known name."""
        role, fits = self.guessed.get(index, self._role(index)), _FITS.get(quantity, _FITS["count"])
        fit = fits.index(role) if role in fits else -1
        fit += role == "date" and "actual" in self.table.keys[index]
        visit = visit_of(self.table, value)
        is_same_visit = bool(visit) and role != "ignore" and visit == visit_of(self.table, index)
        is_settled = bool(self.found.settled("columns", self.mapping.name(index)))
        return is_same_visit, fit, is_settled, index not in self.guessed

    def _pairs(self, first: int, second: int) -> set[tuple[Cell, Cell]]:
        rows = (row for _, row in self.table.rows(None))
        return {(row[first], row[second]) for row in rows if not is_missing(row[second])}

    def _differ(self, first: int, second: int) -> bool:
        return any(not days_of(a) & days_of(b) for a, b in self._pairs(first, second))
