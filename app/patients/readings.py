"""An entry's values, apart from who recorded them."""

import datetime as dt
from typing import Literal, NamedTuple

from app.patients.weights import Weight
from app.planning.request import Injection, Measurement
from app.planning.wording import cells_text, dose_text, short_date

Kind = Literal["measurement", "injection", "weight"]
EntryValue = Measurement | Injection | Weight


class Reading(NamedTuple):
    date: dt.date
    cd4: float | None = None
    ki67_count: float | None = None
    dose: float | None = None
    weight_kg: float | None = None

    @property
    def kind(self) -> Kind:
        return "injection" if self.dose else "weight" if self.weight_kg else "measurement"

    @property
    def value(self) -> float:
        """Its main number: of a sample, the CD4 count if it has one."""
        return self.dose or self.weight_kg or self.cd4 or self.ki67_count or 0

    @property
    def key(self) -> str:
        return f"{self.kind} {self.date} {self.value:g}"

    @property
    def text(self) -> str:
        """the weight of 70 kg on 4 Jan 2027"""
        if self.dose:
            what = f"injection of {dose_text(self.dose)}"
        elif self.weight_kg:
            what = f"weight of {self.weight_kg:g} kg"
        else:
            what = f"{'CD4' if self.cd4 else 'Ki67⁺'} count of {cells_text(self.value)}"
        return f"the {what} on {short_date(self.date)}"

    @property
    def title(self) -> str:
        """`text`, to begin a sentence."""
        return f"T{self.text[1:]}"

    def given(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def reading_of(entry: EntryValue) -> Reading:
    if isinstance(entry, Injection):
        return Reading(entry.date, dose=entry.dose)
    if isinstance(entry, Weight):
        return Reading(entry.date, weight_kg=entry.weight_kg)
    return Reading(entry.date, entry.cd4, entry.ki67_count)


def weights_among(readings: list[Reading]) -> list[Weight]:
    return [Weight(date=each.date, weight_kg=each.weight_kg) for each in readings if each.weight_kg]
