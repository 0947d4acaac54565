"""The rules that a new count, injection or weight must pass, whether typed, posted or imported."""

import datetime as dt
import math
from bisect import bisect, insort
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from app.errors import InvalidInput
from app.parsing import Unreadable, is_missing, read_cd4, read_dose, read_ki67
from app.patients.readings import Reading, reading_of, weight_on
from app.patients.schemas import NewEntry, NewMeasurement, NewSample, NewWeight
from app.planning.fields import DOSE_TOLERANCE, MAX_HISTORY_ROWS, validated
from app.planning.request import Measurement
from app.planning.wording import cells_text, dose_text, short_date

EntryOutcome = Literal[
    "added", "replicate", "updated", "duplicate", "voided", "queried", "conflict", "refused"
]
EntryQuantity = Literal["cd4", "ki67_count", "dose", "weight_kg"]
QUANTITIES: tuple[EntryQuantity, ...] = ("cd4", "ki67_count", "dose", "weight_kg")


@dataclass(frozen=True, slots=True)
class EntryCheck:
    outcome: EntryOutcome
    message: str = ""
    field: str = ""
    new: Reading | None = None
    """What is to be stored: the entry, less any value that is there already."""

    @property
    def blocks(self) -> bool:
        return self.outcome in ("conflict", "refused")


RECORD_FULL = EntryCheck(
    "refused", f"A patient's record holds at most {MAX_HISTORY_ROWS:,} entries.", "date"
)
_DUPLICATE = EntryCheck("duplicate", "This is in the record already, so nothing was added.")


def is_same(new: Reading, held: Reading) -> bool:
    """Return whether `held` has one of the new entry's values, on its date."""
    if new.date != held.date:
        return False
    return new == held or any(
        first is not None and second is not None and _is_same_value(quantity, first, second)
        for quantity, first, second in zip(QUANTITIES, new[1:], held[1:], strict=True)
    )


def _is_same_value(quantity: EntryQuantity, first: float, second: float) -> bool:
    # A change of unit can move a result's last binary digit, and a total dose is rounded.
    return math.isclose(first, second, rel_tol=DOSE_TOLERANCE if quantity == "dose" else 1e-9)


class _Values:
    """Values by date and quantity, so that a row of three values equals three rows of one."""

    def __init__(self, readings: Iterable[Reading]) -> None:
        self._held: dict[tuple[dt.date, EntryQuantity], list[float]] = {}
        self.dates: set[dt.date] = set()
        self.samples: set[dt.date] = set()
        self.rows = {False: 0, True: 0}
        """The number of entries, by whether they are weights, which no plan request holds."""
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading) -> None:
        self.rows[bool(reading.weight_kg)] += 1
        self.dates.add(reading.date)
        if reading.kind == "sample":
            self.samples.add(reading.date)
        for quantity, value in zip(QUANTITIES, reading[1:], strict=True):
            if value is not None:
                insort(self._held.setdefault((reading.date, quantity), []), value)

    def on(self, date: dt.date, quantity: EntryQuantity) -> list[float]:
        """Return a date's values of one quantity, in ascending order."""
        return self._held.get((date, quantity), [])

    def remainder(self, reading: Reading) -> Reading | None:
        """Return the reading without the values that are held already, or None if all are."""
        values = [
            None if value is None or self._has(reading.date, quantity, value) else value
            for quantity, value in zip(QUANTITIES, reading[1:], strict=True)
        ]
        return Reading(reading.date, *values) if values.count(None) < len(values) else None

    def _has(self, date: dt.date, quantity: EntryQuantity, value: float) -> bool:
        held = self.on(date, quantity)
        place = bisect(held, value)
        nearest = held[max(place - 1, 0) : place + 1]
        return any(_is_same_value(quantity, value, each) for each in nearest)


class EntryChecker:
    """One patient's entries. Each entry that is admitted counts against the next."""

    def __init__(
        self, today: dt.date, live: Iterable[Reading] = (), voided: Iterable[Reading] = ()
    ) -> None:
        """Pass `voided` to keep those values out: a file sent again must not undo a correction."""
        self._today = today
        self._live = _Values(live)
        self._voided = _Values(voided)

    def admit(self, reading: Reading) -> EntryCheck:
        check = self._check(reading)
        if check.new:
            self._live.add(check.new)
        return check

    def _check(self, reading: Reading) -> EntryCheck:
        if reading.date > self._today:
            message = (
                f"{short_date(reading.date)} is in the future: at the patient's clinic, today is "
                f"{short_date(self._today)}. Record only what has happened."
            )
            return EntryCheck("refused", message, "date")
        is_full = self._live.rows[bool(reading.weight_kg)] >= MAX_HISTORY_ROWS
        if not (is_full or reading.date in self._live.dates or reading.date in self._voided.dates):
            return EntryCheck("added", new=reading)  # Most rows of a large file.
        if reading.kind == "sample" and reading.date not in self._live.samples:
            return RECORD_FULL if is_full else EntryCheck("added", new=reading)
        unseen = self._live.remainder(reading)
        if unseen is None:
            return _DUPLICATE
        new = self._voided.remainder(unseen)
        if new is None:
            return EntryCheck("voided", "This was voided or corrected earlier, so it stays out.")
        return self._objection(new) or (RECORD_FULL if is_full else self._acceptance(new))

    def _objection(self, new: Reading) -> EntryCheck | None:
        date, cd4, ki67_count, dose, _ = new
        if dose is not None and (given := self._live.on(date, "dose")):
            message = (
                f"There is already an injection of {dose_text(given[0])} on {short_date(date)}, "
                "and a date can have only one. If that one is wrong, correct it."
            )
            return EntryCheck("conflict", message, "date")
        counts = self._live.on(date, "cd4")[-1:] + ([] if cd4 is None else [cd4])
        proliferating = self._live.on(date, "ki67_count") if len(counts) == 1 and cd4 else []
        if counts and max([ki67_count or 0, *proliferating]) > max(counts):
            message = (
                "Ki67⁺ cells are part of CD4, so their count cannot exceed it. "
                f"CD4 on {short_date(date)} is {cells_text(max(counts))}."
            )
            return EntryCheck("refused", message, "cd4" if ki67_count is None else "ki67_count")
        return None

    def _acceptance(self, new: Reading) -> EntryCheck:
        date, cd4, ki67_count, *_ = new
        if cd4 is not None and (others := self._live.on(date, "cd4")):
            name = "CD4"
        elif ki67_count is not None and (others := self._live.on(date, "ki67_count")):
            name = "Ki67⁺"
        else:
            return EntryCheck("added", new=new)
        message = (
            f"There is another {name} count on {short_date(date)}, of {cells_text(others[0])}. "
            "Both are kept, as replicates. If one is a mistake, void it."
        )
        return EntryCheck("replicate", message, new=new)


def convert(new: NewEntry, record: list[Reading]) -> tuple[Reading, list[str]]:
    """Return an entry in cells/µL and µg/kg, with a note of each value that was converted."""
    if isinstance(new, NewSample):
        return Reading(new.date), []
    if isinstance(new, NewWeight):
        return Reading(date=new.date, weight_kg=new.weight_kg), []
    if isinstance(new, NewMeasurement):
        return _measurement(new, [r.cd4 for r in record if r.date == new.date and r.cd4])
    with _blaming("dose"):
        dose = read_dose(new.dose, new.unit, weight_kg=weight_on(record, new.date))
    notes = [] if dose == new.dose else [f"The dose was read as {dose_text(dose)}."]
    return Reading(new.date, dose=dose), notes


def _measurement(new: NewMeasurement, counts_of_date: list[float]) -> tuple[Reading, list[str]]:
    cd4 = ki67_count = None
    if new.cd4 is not None and not is_missing(new.cd4):
        with _blaming("cd4"):
            cd4 = read_cd4(new.cd4, new.unit)
    if new.ki67_count is not None and not is_missing(new.ki67_count):
        # Among replicates, there is no telling which count a percentage is of.
        of_count = cd4 or (counts_of_date[0] if len(counts_of_date) == 1 else None)
        with _blaming("ki67_count"):
            ki67_count = read_ki67(new.ki67_count, new.ki67_unit, cd4=of_count)
    notes = [
        f"{name} has no result, so it was skipped."
        if read is None
        else f"{name} was read as {cells_text(read)}."
        for name, sent, read in (("CD4", new.cd4, cd4), ("Ki67⁺", new.ki67_count, ki67_count))
        if sent != read
    ]
    count = validated(Measurement, {"date": new.date, "cd4": cd4, "ki67_count": ki67_count})
    return reading_of(count), notes


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise InvalidInput.at(field, str(error)) from None
