"""From findings to the one kind of record that every format becomes."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from app.imports import subjects
from app.imports import values as rules
from app.imports.amounts import Amounts
from app.imports.dates import Dates
from app.imports.findings import Cell, Extraction, Finding, Unanswered, as_text
from app.imports.options import MEASURES, PARAMETERS
from app.imports.report import answers
from app.imports.values import Retracted, Value
from app.parsing import Censored, Unreadable, is_missing, read_weight, units
from app.parsing.text import quoted
from app.patients.doubts import Leaving, OffStudy, Retraction
from app.patients.readings import Weight, weight_on
from app.patients.schemas import PatientDetails
from app.planning.request import Injection, Measurement

_LEAVINGS: tuple[Leaving, ...] = get_args(Leaving)
_ROUNDED_TOTAL = 0.15
"""A total may be rounded to a vial, or be for an earlier weight."""

_Marked = list[tuple[Finding, str]]
Day = dict[str, list[Finding]]
"""One subject's findings of one date, by quantity."""


class Record(NamedTuple):
    subject_id: str
    value: Measurement | Injection | Weight | PatientDetails | Retraction | OffStudy
    origins: tuple[Finding, ...]


def assemble(found: Extraction) -> list[Record]:
    """Return the records in the file's order. Each finding becomes one, a notice or a question."""
    subjects.ask_who_moved(found)
    subjects.separate_repeated_ids(found)
    subjects.name_known_sites(found)
    assembly = _Assembly(found)
    records = [record for subject in assembly.subjects for record in assembly.records_of(subject)]
    records += assembly.revisions
    return sorted(records, key=lambda r: (r.origins[0].source.sheet, r.origins[0].row))


class _Assembly:
    def __init__(self, found: Extraction) -> None:
        self.found, self.amounts = found, Amounts(found)
        self.subjects: dict[str, list[tuple[dt.date | None, Finding]]] = defaultdict(list)
        self.retracted: dict[str, dict[tuple[dt.date, str], _Marked]] = defaultdict(dict)
        self.revisions: list[Record] = []
        self.has_corrections = any(finding.is_corrected for finding in found.findings)
        self._sort_by_subject()
        own = ((subject, f) for subject, dated in self.subjects.items() for _, f in dated)
        shares = {s for s, f in own if f.source.quantity == "ki67" and self.amounts.is_percent(f)}
        self.stored_counts = found.stored_values("cd4", shares)

    def _sort_by_subject(self) -> None:
        read_subject, dates = subjects.subject_reader(self.found), Dates(self.found)
        is_no_result = cache(_is_no_result)
        for finding in self.found.findings:
            source = finding.source
            if is_no_result(finding.value, source.quantity):
                text = as_text(finding.value)
                self.found.skip(finding, f"No result: {quoted(text)}." if text else "No result.")
                continue
            if source.quantity == "dose" and self.amounts.is_zero(finding):
                self.found.skip(finding, "A dose of 0: no injection was given.")
                if not source.is_in_study_days:
                    self.found.retracted.append((finding, "a dose of 0"))
                continue
            column, subject = source.subject_column, ""
            try:
                subject = read_subject(finding.subject)
                timezone = subjects.note_site(self.found, subject, finding)
                column = source.date_column
                is_undated = source.quantity in PARAMETERS or (
                    source.quantity in ("weight", *_LEAVINGS) and is_missing(finding.date)
                )
                date = None if is_undated else dates.read(finding, timezone)
                if not finding.is_in_question and (date or self._may_be_undated(finding)):
                    self.subjects[subject].append((date, finding))
            except (Unreadable, Unanswered) as error:
                if source.quantity in _LEAVINGS and subject:  # It matters, whatever its date.
                    self.subjects[subject].append((None, finding))
                elif finding.is_in_question and is_missing(finding.date):
                    continue  # Asking for its date would suggest that it took place.
                elif isinstance(error, Unreadable):
                    self.found.refuse(finding, str(error), column)
        for finding, said in self.found.retracted:
            with suppress(Unreadable, Unanswered):
                subject, quantity = read_subject(finding.subject), finding.source.quantity
                is_known = subject in self.found.enrolled_at or subject in self.subjects
                if quantity in MEASURES and is_known:
                    date = dates.read(finding, subjects.note_site(self.found, subject, finding))
                    self.retracted[subject].setdefault((date, quantity), []).append((finding, said))
                    self.subjects.setdefault(subject, [])

    def _may_be_undated(self, finding: Finding) -> bool:
        """Return whether the value is kept without a date. For a weight among dated ones, ask."""
        source, answer = finding.source, self.found.options.undated_weights
        if source.quantity != "weight" or not source.date_column or answer == "current":
            return True
        if not answer:
            text = f"Some weights in {quoted(source.column)} have no date. What should be done?"
            labels = {"skip": "Leave them out", "current": "Take each as today’s weight"}
            self.found.ask(text, answers(labels, "undated_weights"), 0, columns=[source.column])
        self.found.skip(finding, "This weight has no date.")
        return False

    def records_of(self, subject: str) -> Iterator[Record]:
        days: dict[dt.date | None, Day] = defaultdict(lambda: defaultdict(list))
        for date, finding in self.subjects[subject]:
            days[date][finding.source.quantity].append(finding)
        for date, quantity in self.retracted.get(subject, ()):
            days[date].setdefault(quantity, [])
        undated = days.pop(None, {})
        weighed = list(self._weights(subject, days))
        given = {n: self._values(undated[n]) for n in (*PARAMETERS, "weight") if n in undated}
        weights = [*self.found.weights.get(subject, ())]
        weights += [record.value for record in weighed if isinstance(record.value, Weight)]
        for value in given.pop("weight", ()) if weighed else ():
            self.found.skip(value.origin, "A weight with no date, beside others that have one.")
        for date, day in days.items():
            if date and ("cd4" in day or "ki67" in day):
                yield from self._measurements(subject, date, day)
            if date and "dose" in day:
                own = given.get("weight")
                weight = own[0].number if own else weight_on(weights, date)
                yield from self._injections(subject, date, day["dose"], weight)
        yield from weighed
        is_whole = all(len(given[name]) == len(undated[name]) for name in given if name != "weight")
        if details := rules.details_of(self.found, given, is_whole):
            yield Record(subject, *details)
        said = {f.source.quantity: (date, f) for date, f in self.subjects[subject]}
        for ending in _LEAVINGS:
            if ending in said:
                yield Record(subject, OffStudy(ending, said[ending][0]), (said[ending][1],))

    def _weights(self, subject: str, days: dict[dt.date | None, Day]) -> Iterator[Record]:
        weighed = {date: day["weight"] for date, day in days.items() if date and "weight" in day}
        repeated = rules.carried_along(weighed, self.found.weights.get(subject, ()))
        for date, findings in weighed.items():
            if date > self.found.today:
                for finding in findings:
                    self.found.refuse(finding, "This is in the future.", finding.source.date_column)
            elif date in repeated:
                for finding in findings:
                    self.found.skip(finding, "This weight has not changed, so it is not needed.")
            else:
                standing = self._standing(subject, date, "weight", findings)
                for kg, origin in rules.agreed(self.found, standing):
                    yield Record(subject, Weight(date=date, weight_kg=kg), (origin,))

    def _measurements(self, subject: str, date: dt.date, day: Day) -> Iterator[Record]:
        of_cd4, of_ki67 = (rules.without_percentages(self.amounts, day[n]) for n in ("cd4", "ki67"))
        counts = self._standing(subject, date, "cd4", of_cd4)
        if len(counts) > 1:
            counts = list(rules.without_unmarked_percentages(self.amounts, counts))
        numbers = [count.number for count in counts] or self.stored_counts.get((subject, date))
        cd4 = fmean(numbers) if numbers and day["ki67"] else None
        ki67s = self._standing(subject, date, "ki67", of_ki67, cd4=cd4)
        for count, ki67 in rules.paired(counts, ki67s):
            fields = {"cd4": count and count.number, "ki67_count": ki67 and ki67.number}
            origins = tuple(value.origin for value in (count, ki67) if value)
            try:
                yield Record(subject, Measurement.model_validate(fields | {"date": date}), origins)
            except ValidationError as error:
                self.found.refuse(origins[-1], rules.first_fault(error).message)
                if count and ki67:
                    yield Record(subject, Measurement(date=date, cd4=count.number), origins[:1])

    def _injections(
        self, subject: str, date: dt.date, findings: list[Finding], weight: float | None
    ) -> Iterator[Record]:
        for written in filter(None, (finding.dosing_weight for finding in findings)):
            with suppress(Unreadable):
                weight = read_weight(written, decimal=self.found.options.decimal)
        totals = [finding for finding in findings if units.micrograms(self.amounts.unit(finding))]
        per_kg = {f.place: f for f in set(findings) - set(totals)} if totals else {}
        # Equal doses would pass as one row repeated, and half of what was given would be lost.
        has_several_times = len({as_text(f.date) for f in findings if ":" in as_text(f.date)}) > 1
        usable = []
        for finding in findings:
            if has_several_times:
                message = "Injections at different times of one date. Give their sum in one row."
                self.found.judge("conflict", finding, message)
            elif finding.place in per_kg and finding in totals:
                self._check_total(finding, per_kg[finding.place], weight)
            else:
                usable.append(finding)
        for dose in self._standing(subject, date, "dose", usable, weight_kg=weight):
            yield Record(subject, Injection(date=date, dose=dose.number), (dose.origin,))

    def _check_total(self, total: Finding, per_kg: Finding, weight: float | None) -> None:
        with suppress(Unreadable, Unanswered):
            given, stated = (self.amounts.read(each, weight_kg=weight) for each in (total, per_kg))
            if not math.isclose(given, stated, rel_tol=_ROUNDED_TOTAL):
                message = f"This total dose is {given:.3g} µg/kg, but its row says {stated:g}."
                self.found.judge("conflict", total, f"{message} Correct the one that is wrong.")
                return
        self.found.skip(total, "A total; the dose per kg of the same row is used.")

    def _standing(
        self, subject: str, date: dt.date, quantity: str, findings: list[Finding], **context: Any
    ) -> list[Value]:
        """Return the values that the file does not take back. What it does take back is noted."""
        marked = self.retracted.get(subject, {}).get((date, quantity), ())
        if not marked and not self.has_corrections:
            return self._values(findings, **context)
        retracted = []
        for finding, said in marked:
            with suppress(Unreadable, Unanswered):
                is_blank = is_missing(finding.value) or self.amounts.is_zero(finding)
                number = None if is_blank else self.amounts.read(finding, **context)
                retracted.append(Retracted(number, finding, said))
        values = rules.standing(self.found, self._values(findings, **context), retracted)
        if subject in self.found.enrolled_at:
            for retraction, origin in rules.retractions(date, values, retracted):
                self.revisions.append(Record(subject, retraction, (origin,)))
        return values

    def _values(self, findings: list[Finding], **context: float | None) -> list[Value]:
        values = []
        for finding in findings:
            try:
                values.append(Value(self.amounts.read(finding, **context), finding))
            except Censored as error:
                is_dose = finding.source.quantity == "dose"
                self.found.judge("refused" if is_dose else "skipped", finding, str(error))
                self.found.note("Some results are bounds, such as <20. No plan will know of them.")
            except Unreadable as error:
                self.found.refuse(finding, str(error))
            except Unanswered:
                pass
        return values


def _is_no_result(cell: Cell, quantity: str) -> bool:
    """Return whether the cell is blank. So is #DIV/0!, except in a dose, which it may hide."""
    is_error = isinstance(cell, str) and cell.startswith("#") and cell.endswith(("!", "?"))
    return is_missing(cell) or (is_error and quantity in ("cd4", "ki67", "weight"))
