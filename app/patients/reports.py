"""What a file says about things that are stored. It changes nothing itself, and raises a query."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from app.patients.doubts import Doubt
from app.patients.readings import EntryKind, Reading
from app.planning.wording import short_date

_SAME_VALUE = 0.02
_MOVED_DATE = dt.timedelta(days=31)
LEAVING_WORDS = {"died": "died", "withdrawn": "withdrew", "completed": "completed the study"}


@dataclass(frozen=True)
class Retraction:
    """The file marks an entry as entered in error, not given, deleted or corrected."""

    kind: EntryKind
    date: dt.date
    value: float | None
    """None: any entry of this kind and date."""
    said: str
    """The file's own word for it."""
    corrected: bool = False
    """`value` is the new one, and the date's other values are in doubt."""

    def doubts(self, live: Iterable[Reading]) -> list[Doubt]:
        alike = [reading for reading in live if reading.kind == self.kind]
        nearest = min(alike, key=lambda reading: abs(reading.date - self.date), default=None)
        if self.corrected and nearest and nearest.dose and nearest.date != self.date:
            return self._about_date(nearest)
        mend = f"was later marked “{self.said}” in a file. If it is wrong, void it."
        return [
            Doubt("retracted", reading.key, f"{reading.title} {mend}", reading)
            for reading in alike
            if reading.date == self.date and self._means(reading)
        ]

    def _about_date(self, injection: Reading) -> list[Doubt]:
        """Ask whether it was the date that was corrected: one injection must not become two."""
        if abs(injection.date - self.date) > _MOVED_DATE:
            return []
        message = (
            f"A file gives a corrected injection on {short_date(self.date)}, where there was none. "
            f"If it replaces {injection.text}, void that one."
        )
        return [Doubt("retracted", injection.key, message, injection)]

    def _means(self, reading: Reading) -> bool:
        if self.value is None:
            return True
        held = [value for value in reading[1:] if value is not None]
        if self.corrected:
            return not any(math.isclose(value, self.value) for value in held)
        return any(math.isclose(value, self.value, rel_tol=_SAME_VALUE) for value in held)


@dataclass(frozen=True)
class OffStudy:
    """The file says that the patient has left the study."""

    status: Literal["completed", "withdrawn", "died"]
    date: dt.date | None = None

    def doubt(self) -> Doubt:
        when = f" on {short_date(self.date)}" if self.date else ""
        message = f"A file says that the patient {LEAVING_WORDS[self.status]}{when}."
        return Doubt("reported_off_study", f"{self.status} {self.date}", message, None, self.status)
