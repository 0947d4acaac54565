"""The probable mistakes in a record. Each is stored all the same, and raises a query.

Most rules read only the live entries, so they find the same whether those were typed, posted or
imported, and a doubt is gone once the entry behind it is mended. The rest follow from an event,
such as a file that retracts an entry: the file changes nothing itself.
"""

import datetime as dt
import hashlib
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Literal, NamedTuple, get_args

from app.patients.readings import EntryKind, Reading
from app.planning.wording import days_text, dose_text, listed, short_date

_RecordCode = Literal[
    "unlikely_weight",
    "before_start",
    "injections_close",
    "weight_withdrawn",
    "against_instruction",
    "dose_reduced",
    "reduction_withdrawn",
]
QueryCode = Literal[
    _RecordCode,
    "injection_undone",
    "similar_id",
    "sent_again",
    "retracted",
    "reported_off_study",
    "lost_in_restore",
]
Leaving = Literal["died", "withdrawn", "completed"]
RECORD_CODES: tuple[QueryCode, ...] = get_args(_RecordCode)
"""The queries that the entries themselves show. The others are raised by an event."""

_USUAL_KG = (30, 150)
_CHANGE_AT_ONCE = 0.08
_CHANGE_IN_A_YEAR = 0.42  # It grows with the root of time, as a random walk does.
_MOST_CHANGE = 0.8  # Pounds taken for kilograms are caught after any time.
_SAME_WEIGHT = 0.05
_DAYS_EARLY = 14
_LEAST_DAYS_APART = 5
_SAME_DOSE = 0.1
_SAME_VALUE = 0.02
_MOVED_DATE = dt.timedelta(days=31)
LEAVING_WORDS = {"died": "died", "withdrawn": "withdrew", "completed": "completed the study"}


class Doubt(NamedTuple):
    """A query before it is stored."""

    code: QueryCode
    about: str
    """What tells it from others of its code, so that no question is asked twice."""
    message: str
    reading: Reading | None = None
    """The entry in doubt."""
    proposes: Leaving | None = None
    proposes_cap: float | None = None

    @property
    def key(self) -> str:
        return f"{self.code} {self.about}"


def doubts_about(
    live: Sequence[Reading], start_date: dt.date | None, confirmed: Container[str]
) -> Iterator[Doubt]:
    """Yield the doubts about the dates and weights of entries, given in the order of recording."""
    by_date = sorted(live, key=lambda reading: reading.date)
    yield from _about_weights([reading for reading in by_date if reading.weight_kg], confirmed)
    injections = [reading for reading in by_date if reading.dose]
    first = injections[0] if injections else None
    if first and start_date and (early := (start_date - first.date).days) > _DAYS_EARLY:
        message = (
            f"{first.title} is {days_text(early)} before the patient's start date, "
            f"{short_date(start_date)}. Check both dates: the whole plan counts from this one."
        )
        yield Doubt("before_start", str(first.date), message, first)
    for first, second in pairwise(injections):
        if (apart := (second.date - first.date).days) < _LEAST_DAYS_APART:
            message = (
                f"{second.title} is only {days_text(apart)} after {first.text}. "
                "If it is one injection recorded twice, void the one with the wrong date."
            )
            yield Doubt("injections_close", f"{first.date} {second.date}", message, second)


def _about_weights(weights: list[Reading], confirmed: Container[str]) -> Iterator[Doubt]:
    """Doubt each weight that is far both from the last believed one and from the one before it."""
    believed: Reading | None = None
    previous = None
    for weight in weights:
        why = f"is far from {believed.text}" if believed else "is unusual for an adult"
        message = f"{weight.title} {why}. Check it and its unit: the total dose depends on it."
        doubt = Doubt("unlikely_weight", weight.key, message, weight)
        is_usual = believed is None and _USUAL_KG[0] <= weight.value <= _USUAL_KG[1]
        agrees = any(weights_agree(other, weight) for other in (believed, previous) if other)
        if is_usual or agrees or doubt.key in confirmed:
            believed = weight
        else:
            yield doubt
        previous = weight


def weights_agree(earlier: Reading, later: Reading) -> bool:
    """Return whether a person's weight can change so much in that time."""
    years = abs((later.date - earlier.date).days) / 365
    low, high = sorted((earlier.value, later.value))
    allowed = min(_CHANGE_AT_ONCE + _CHANGE_IN_A_YEAR * math.sqrt(years), _MOST_CHANGE)
    return high / low - 1 <= allowed


def weight_withdrawn(injection: Reading, then_kg: float, now_kg: float) -> list[Doubt]:
    """Doubt a dose per kg that was typed in µg, or drawn up, by a weight that was later voided."""
    if math.isclose(then_kg, now_kg, rel_tol=_SAME_WEIGHT):
        return []
    message = (
        f"{injection.title} was recorded for a weight of {then_kg:g} kg, which is now {now_kg:g}. "
        f"If {injection.value * then_kg:,.0f} µg was given, correct the dose to that total."
    )
    return [Doubt("weight_withdrawn", f"{injection.key} {now_kg:g}", message, injection)]


def similar_id(own: str, other: str, *, same_site: bool) -> Doubt:
    """Doubt an id that is like another. A patient of another site is never named."""
    if not same_site:
        message = (
            f"The subject id “{own}” is very like one at another site. Ask someone who works "
            "across the study whether they are one person."
        )
        return Doubt("similar_id", hashlib.sha256(other.encode()).hexdigest()[:12], message)
    message = (
        f"The subject id “{own}” is very like “{other}”, which is also enrolled. If they are one "
        "person, gather the entries in one record and withdraw the other."
    )
    return Doubt("similar_id", other, message)


def sent_again(injection: Reading) -> Doubt:
    message = f"{injection.title} was voided, and a file has sent it again. Was it given?"
    return Doubt("sent_again", injection.key, message, injection)


def against_instruction(injection: Reading, breaches: list[str]) -> Doubt:
    message = (
        f"{injection.title} was {listed(breaches)}. If the entry is wrong, correct it. If it is "
        "right, a physician must review the patient and confirm it."
    )
    return Doubt("against_instruction", injection.key, message, injection)


def dose_reduced(live: Sequence[Reading], doses: Sequence[float]) -> Doubt | None:
    """Ask about the latest injections if they are lower than the one before, or are the first."""
    given = sorted((each for each in live if each.dose), key=lambda each: each.date, reverse=True)
    latest = list(takewhile(lambda each: is_same_dose(each.value, given[0].value), given))
    if not given:
        return None
    first, before = latest[-1], given[len(latest)].value if given[len(latest) :] else None
    cap = next((dose for dose in doses if is_same_dose(dose, first.value)), first.value)
    if cap >= min(before or math.inf, max(doses)):
        return None
    higher = dose_text(before) if before else "the plan's dose"
    message = (
        f"The dose was reduced from {higher} to {dose_text(first.value)} on "
        f"{short_date(first.date)}. Should later doses also be at most {dose_text(cap)}?"
    )
    return Doubt("dose_reduced", first.key, message, first, proposes_cap=cap)


def reduction_withdrawn(reduction: str, cap: float) -> Doubt:
    """Ask about a cap that came from a reduced dose which is no longer in the record."""
    message = (
        f"The cap of {dose_text(cap)} came from a reduced dose that was later corrected or voided. "
        "If the cap should stay, confirm this. If not, change the cap in the patient's details."
    )
    return Doubt("reduction_withdrawn", reduction, message)


def is_same_dose(first: float, second: float) -> bool:
    """Return whether two doses differ by no more than rounding or a change of weight explains."""
    return math.isclose(first, second, rel_tol=_SAME_DOSE)


def injection_undone(injection: Reading, last_entry_id: int) -> Doubt:
    """Ask about an undone injection. Only an entry after `last_entry_id` can be the answer."""
    message = (
        f"{injection.title} was voided when its import was undone. If it was given, record it or "
        "import the corrected file. If it was not given, confirm the record."
    )
    return Doubt("injection_undone", f"{injection.date} {last_entry_id}", message)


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

    status: Leaving
    date: dt.date | None = None

    def doubt(self) -> Doubt:
        when = f" on {short_date(self.date)}" if self.date else ""
        message = f"A file says that the patient {LEAVING_WORDS[self.status]}{when}."
        return Doubt("reported_off_study", f"{self.status} {self.date}", message, None, self.status)
