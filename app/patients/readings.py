"""An entry's values, apart from who recorded them."""

import datetime as dt
from collections.abc import Iterable
from typing import Literal, NamedTuple

from app.planning.fields import CalendarDate, Input, WeightKg
from app.planning.request import Injection, Measurement
from app.planning.wording import cells_text, dose_text, short_date


class Weight(Input):
    date: CalendarDate
    weight_kg: WeightKg


EntryKind = Literal["measurement", "injection", "weight", "sample"]
EntryValue = Measurement | Injection | Weight


class Reading(NamedTuple):
    """The values of one entry. A date alone is a blood sample whose result is to come."""

    date: dt.date
    cd4: float | None = None
    ki67_count: float | None = None
    dose: float | None = None
    weight_kg: float | None = None

    @property
    def kind(self) -> EntryKind:
        if self.dose or self.weight_kg:
            return "injection" if self.dose else "weight"
        return "sample" if self.cd4 is None and self.ki67_count is None else "measurement"

    @property
    def value(self) -> float:
        """Return the main number, which for a measurement is the CD4 count if it has one."""
        return self.dose or self.weight_kg or self.cd4 or self.ki67_count or 0

    @property
    def key(self) -> str:
        return f"{self.kind} {self.date} {self.value:g}"

    @property
    def text(self) -> str:
        """Return the entry in words, such as "the weight of 70 kg on 4 Jan 2027"."""
        if self.dose:
            what = f"injection of {dose_text(self.dose)}"
        elif self.weight_kg:
            what = f"weight of {self.weight_kg:g} kg"
        else:
            what = f"{'CD4' if self.cd4 else 'Ki67⁺'} count of {cells_text(self.value)}"
        return f"the {what} on {short_date(self.date)}"

    @property
    def title(self) -> str:
        """Return the entry in words, to begin a sentence."""
        return f"T{self.text[1:]}"

    def given(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def reading_of(entry: EntryValue) -> Reading:
    if isinstance(entry, Injection):
        return Reading(entry.date, dose=entry.dose)
    if isinstance(entry, Weight):
        return Reading(entry.date, weight_kg=entry.weight_kg)
    return Reading(entry.date, entry.cd4, entry.ki67_count)


def weight_of(entries: Iterable[Reading | Weight], date: dt.date) -> Reading | Weight | None:
    """Return the last weight on or before `date`, or else that of the first weighing after it.

    Of one date's weights the last counts, so give them in the order in which they were recorded.
    """
    by_date = {entry.date: entry for entry in entries if entry.weight_kg}
    known = [day for day in by_date if day <= date]
    return by_date[max(known, default=min(by_date))] if by_date else None


def weight_on(entries: Iterable[Reading | Weight], date: dt.date) -> float | None:
    weight = weight_of(entries, date)
    return weight.weight_kg if weight else None


def pending_samples(readings: list[Reading]) -> list[dt.date]:
    """Return the dates of the samples that have no CD4 count yet."""
    drawn = {reading.date for reading in readings if reading.kind == "sample"}
    return sorted(drawn - {reading.date for reading in readings if reading.cd4})
