"""From findings to the one kind of record that every format becomes."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from pydantic import ValidationError

from app.errors import FieldError, InvalidInput
from app.imports.amounts import HIGHEST_USUAL_PERCENTAGE, Amounts
from app.imports.conventions import Dates, Unanswered, subject_reader
from app.imports.findings import Extraction, Finding, as_text
from app.imports.options import PARAMETERS
from app.parsing import Censored, Unreadable, is_missing, units
from app.parsing.text import quoted
from app.patients.schemas import PatientDetails
from app.planning.request import Injection, Measurement

CountsByDay = Mapping[tuple[str, dt.date], Sequence[float]]
Day = dict[str, list[Finding]]
"""One subject's findings of one date, by quantity."""

_BETAS = ("beta1", "beta2", "beta3")
_LEAST_COUNT_PER_PERCENT = 4
"""A count is its percentage times a hundredth of the lymphocytes, seldom under 400 per µL."""


@dataclass(frozen=True)
class Known:
    """What the study already holds, for conversions that the file alone cannot make."""

    today: dt.date
    weights: Mapping[str, float]
    counts_of: Callable[[set[str]], CountsByDay]


class Record(NamedTuple):
    subject_id: str
    value: Measurement | Injection | PatientDetails
    origins: tuple[Finding, ...]


class _Value(NamedTuple):
    number: float
    origin: Finding


def assemble(found: Extraction, known: Known) -> list[Record]:
    """The records, in the file's order. Every finding becomes one, or a notice, or a question."""
    assembly = _Assembly(found, known)
    records = [record for subject in assembly.subjects for record in assembly.records_of(subject)]
    return sorted(records, key=lambda r: (r.origins[0].source.sheet, r.origins[0].row))


class _Assembly:
    def __init__(self, found: Extraction, known: Known) -> None:
        self.found, self.known, self.amounts = found, known, Amounts(found)
        self.subjects: dict[str, list[tuple[dt.date | None, Finding]]] = defaultdict(list)
        self._sort_by_subject()
        self.stored_counts = known.counts_of(
            {
                subject
                for subject, findings in self.subjects.items()
                if any(f.source.quantity == "ki67" and self._is_percent(f) for _, f in findings)
            }
        )

    def _sort_by_subject(self) -> None:
        read_subject, dates = subject_reader(self.found), Dates(self.found)
        for finding in self.found.findings:
            source = finding.source
            if is_missing(finding.value) or _is_failed_formula(finding):
                text = as_text(finding.value)
                self.found.skip(finding, f"No result: {quoted(text)}." if text else "No result.")
                continue
            column = source.subject_column
            try:
                subject = read_subject(finding.subject)
                column = source.date_column
                is_undated = source.quantity in PARAMETERS or (
                    source.quantity == "weight" and is_missing(finding.date)
                )
                self.subjects[subject].append(
                    (None if is_undated else dates.read(finding), finding)
                )
            except Unreadable as error:
                self.found.refuse(finding, str(error), column)
            except Unanswered:
                pass

    def records_of(self, subject: str) -> Iterator[Record]:
        days: dict[dt.date | None, Day] = defaultdict(lambda: defaultdict(list))
        for date, finding in self.subjects[subject]:
            days[date][finding.source.quantity].append(finding)
        weights = self._weights(days)
        for date, day in days.items():
            if date and ("cd4" in day or "ki67" in day):
                yield from self._measurements(subject, date, day)
            if date and "dose" in day:
                yield from self._injections(subject, date, day["dose"], weights)
        yield from self._details(subject, days.get(None, {}), weights)

    def _measurements(self, subject: str, date: dt.date, day: Day) -> Iterator[Record]:
        counts = self._values(self._without_percentages(day["cd4"]))
        if len(counts) > 1:
            counts = list(self._without_unmarked_percentages(counts))
        numbers = [count.number for count in counts] or self.stored_counts.get((subject, date))
        cd4 = fmean(numbers) if numbers and day["ki67"] else None
        ki67s = self._values(self._without_percentages(day["ki67"]), cd4=cd4)
        for count, ki67 in _paired(counts, ki67s):
            fields = {
                "date": date,
                "cd4": count and count.number,
                "ki67_count": ki67 and ki67.number,
            }
            origins = tuple(value.origin for value in (count, ki67) if value)
            try:
                yield Record(subject, Measurement.model_validate(fields), origins)
            except ValidationError as error:
                self.found.refuse(origins[-1], _first_fault(error).message)
                if count and ki67:
                    yield Record(subject, Measurement(date=date, cd4=count.number), origins[:1])

    def _without_percentages(self, findings: list[Finding]) -> list[Finding]:
        """A laboratory reports both forms. The percentage is then no mistake, and not needed."""
        if len(findings) < 2:
            return findings
        counts = [finding for finding in findings if not self._is_percent(finding)]
        if not counts:
            return findings
        for finding in filter(self._is_percent, findings):
            self.found.skip(finding, "A percentage; the count of the same date is used.")
        return counts

    def _without_unmarked_percentages(self, counts: list[_Value]) -> Iterator[_Value]:
        highest = max(count.number for count in counts)
        limit = min(HIGHEST_USUAL_PERCENTAGE, highest / _LEAST_COUNT_PER_PERCENT)
        for count in counts:
            if count.number <= limit and not self.amounts.unit(count.origin):
                message = (
                    "Beside that date's other count, this looks like a percentage. Give its unit."
                )
                self.found.refuse(count.origin, message)
            else:
                yield count

    def _is_percent(self, finding: Finding) -> bool:
        return units.is_percent(self.amounts.unit(finding))

    def _injections(
        self,
        subject: str,
        date: dt.date,
        findings: list[Finding],
        weights: dict[dt.date, list[_Value]],
    ) -> Iterator[Record]:
        totals = [finding for finding in findings if units.micrograms(self.amounts.unit(finding))]
        weight = self.known.weights.get(subject)
        if totals and weights:
            # The last weight up to that day; failing that, the first after it.
            weighed = max((day for day in weights if day <= date), default=min(weights))
            weight = fmean(value.number for value in weights[weighed])
        rows_per_kg = {_row(finding) for finding in set(findings) - set(totals)} if totals else ()
        # Equal doses would pass as one row repeated, and half of what was given would be lost.
        written = {as_text(f.date) for f in findings if not self.amounts.is_zero(f)}
        has_several_times = sum(":" in text for text in written) > 1
        for finding in findings:
            if self.amounts.is_zero(finding):
                self.found.skip(finding, "A dose of 0: no injection was given.")
            elif has_several_times:
                message = "Injections at different times of one date. Give their sum in one row."
                self.found.judge("conflict", finding, message)
            elif _row(finding) in rows_per_kg and units.micrograms(self.amounts.unit(finding)):
                self.found.skip(finding, "A total; the dose per kg of the same row is used.")
            else:
                for dose in self._values([finding], weight_kg=weight if totals else None):
                    yield Record(subject, Injection(date=date, dose=dose.number), (finding,))

    def _weights(self, days: dict[dt.date | None, Day]) -> dict[dt.date, list[_Value]]:
        """By date. One without a date counts as the earliest."""
        weights = {}
        for date, day in days.items():
            if date and date > self.known.today:
                for finding in day.get("weight", ()):
                    self.found.refuse(finding, "This is in the future.", finding.source.date_column)
            elif "weight" in day and (values := self._values(day["weight"])):
                weights[date or dt.date.min] = values
        return weights

    def _details(
        self, subject: str, undated: Day, weights: dict[dt.date, list[_Value]]
    ) -> Iterator[Record]:
        given: dict[str, list[_Value]]
        given = {name: self._values(undated[name]) for name in PARAMETERS if name in undated}
        # Half of a patient's estimate, mixed with the population's other half, would mislead.
        is_whole = all(len(values) == len(undated[name]) for name, values in given.items())
        if weights:
            given["weight"] = latest = weights[max(weights)]
            for values in weights.values():
                for value in values if values is not latest else ():
                    self.found.skip(value.origin, "Only a patient's latest weight is kept.")
        for values in given.values():
            if len({value.number for value in values}) > 1:
                is_whole = False
                for value in values:
                    message = (
                        "The file gives this patient different values, and none is the latest."
                    )
                    self.found.judge("conflict", value.origin, message)
                values.clear()
        origins = {name: values[0].origin for name, values in given.items() if values}
        if not is_whole:
            for origin in origins.values():
                self.found.refuse(origin, "Another of this patient's values cannot be used.")
        elif origins:
            try:
                details = _as_details({name: values[0].number for name, values in given.items()})
            except ValidationError as error:
                fault = _first_fault(error)
                blamed = [o for name, o in origins.items() if f".{name[:4]}" in f".{fault.field}"]
                self.found.refuse((blamed or [*origins.values()])[0], fault.message)
            else:
                yield Record(subject, details, tuple(origins.values()))

    def _values(self, findings: list[Finding], **context: float | None) -> list[_Value]:
        values = []
        for finding in findings:
            try:
                values.append(_Value(self.amounts.read(finding, **context), finding))
            except Censored as error:
                is_dose = finding.source.quantity == "dose"
                self.found.judge("refused" if is_dose else "skipped", finding, str(error))
                self.found.note("Some results are bounds, such as <20. No plan will know of them.")
            except Unreadable as error:
                self.found.refuse(finding, str(error))
            except Unanswered:
                pass
        return values


def _is_failed_formula(finding: Finding) -> bool:
    """A count of #DIV/0! is just no result. Such a dose may hide an injection, and is refused."""
    text = finding.value if isinstance(finding.value, str) else ""
    is_error = text.startswith("#") and text.endswith(("!", "?"))
    return is_error and finding.source.quantity in ("cd4", "ki67", "weight")


def _row(finding: Finding) -> tuple[str, int]:
    return finding.source.sheet, finding.row


def _paired(
    counts: list[_Value], ki67s: list[_Value]
) -> Iterator[tuple[_Value | None, _Value | None]]:
    """A CD4 and a Ki67 count are one sample if they share a row, or are alone on their date."""
    if len(counts) <= 1 and len(ki67s) <= 1 and (counts or ki67s):
        yield next(iter(counts), None), next(iter(ki67s), None)
        return
    unpaired = {id(ki67): ki67 for ki67 in ki67s}
    by_row = {_row(ki67.origin): ki67 for ki67 in ki67s}
    if len({value.number for value in counts}) == len({value.number for value in ki67s}) == 1:
        by_row = dict(zip((_row(count.origin) for count in counts), ki67s, strict=False))
    for count in counts:
        yield count, unpaired.pop(id(by_row.get(_row(count.origin))), None)
    for ki67 in unpaired.values():
        yield None, ki67


def _as_details(numbers: dict[str, float]) -> PatientDetails:
    details: dict[str, Any] = {"weight_kg": numbers.pop("weight")} if "weight" in numbers else {}
    betas = [numbers.pop(name, None) for name in _BETAS]
    while betas and betas[-1] is None:
        betas.pop()
    if parameters := numbers | ({"beta": betas} if betas else {}):
        details["parameters"] = parameters
    return PatientDetails.model_validate(details)


def _first_fault(error: ValidationError) -> FieldError:
    return InvalidInput.from_pydantic(error.errors()).errors[0]
