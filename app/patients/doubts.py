"""The probable mistakes in a record. Each is stored all the same, and raises a query.

These rules read only the live entries, so they find the same whether those were typed, posted or
imported, and a doubt is gone once the entry behind it is mended.
"""

import datetime as dt
import hashlib
import math
from collections.abc import Container, Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from app.patients.readings import Reading
from app.planning.wording import days_text, short_date

QueryCode = Literal[
    "unlikely_weight",
    "before_start",
    "injections_close",
    "weight_withdrawn",
    "similar_id",
    "sent_again",
    "retracted",
    "reported_off_study",
    "lost_in_restore",
]
RECORD_CODES: tuple[QueryCode, ...] = (
    "unlikely_weight",
    "before_start",
    "injections_close",
    "weight_withdrawn",
)
"""Those that the entries themselves show. The others come of an event."""

_USUAL_KG = (30, 150)
_CHANGE_AT_ONCE, _CHANGE_A_YEAR = 0.25, 0.25
_MOST_CHANGE = 0.8  # Pounds taken for kilograms are caught after any time.
_SAME_WEIGHT = 0.05
_DAYS_EARLY = 14
_LEAST_DAYS_APART = 5


class Doubt(NamedTuple):
    """A query before it is stored."""

    code: QueryCode
    about: str
    """Tells it from others of its code, so that no question is asked twice."""
    message: str
    reading: Reading | None = None
    """The entry in doubt."""
    proposes: Literal["completed", "withdrawn", "died"] | None = None

    @property
    def key(self) -> str:
        return f"{self.code} {self.about}"


def doubts_about(
    live: Sequence[Reading], start_date: dt.date | None, confirmed: Container[str]
) -> list[Doubt]:
    """`live` is in the order of recording; `confirmed` holds the keys of confirmed queries."""
    by_date = sorted(live, key=lambda reading: reading.date)
    injections = [reading for reading in by_date if reading.dose]
    found = [
        *_about_weights([reading for reading in by_date if reading.weight_kg], confirmed),
        *_about_start(injections, start_date),
        *_about_spacing(injections),
    ]
    return [doubt for doubt in found if doubt.key not in confirmed]


def _about_weights(weights: list[Reading], confirmed: Container[str]) -> Iterator[Doubt]:
    """A weight is believed if it is near the last believed one, or bears out the one before it."""
    believed = previous = None
    for weight in weights:
        doubt = _weight_doubt(weight, believed)
        if (
            doubt is None
            or doubt.key in confirmed
            or (previous and weights_agree(previous, weight))
        ):
            believed = weight
        else:
            yield doubt
        previous = weight


def _weight_doubt(weight: Reading, believed: Reading | None) -> Doubt | None:
    if believed is None:
        if _USUAL_KG[0] <= weight.value <= _USUAL_KG[1]:
            return None
        why = "is unusual for an adult"
    elif weights_agree(believed, weight):
        return None
    else:
        why = f"is far from {believed.text}"
    message = f"{weight.title} {why}. Check it and its unit: the total dose depends on it."
    return Doubt("unlikely_weight", weight.key, message, weight)


def weights_agree(earlier: Reading, later: Reading) -> bool:
    """Whether a person's weight can change so much in that time."""
    years = (later.date - earlier.date).days / 365
    low, high = sorted((earlier.value, later.value))
    return high / low - 1 <= min(_CHANGE_AT_ONCE + _CHANGE_A_YEAR * years, _MOST_CHANGE)


def _about_start(injections: list[Reading], start_date: dt.date | None) -> Iterator[Doubt]:
    if not (injections and start_date):
        return
    first = injections[0]
    if (early := (start_date - first.date).days) > _DAYS_EARLY:
        message = (
            f"{first.title} is {days_text(early)} before the patient's start date, "
            f"{short_date(start_date)}. Check both dates: the whole plan counts from this one."
        )
        yield Doubt("before_start", str(first.date), message, first)


def _about_spacing(injections: list[Reading]) -> Iterator[Doubt]:
    for first, second in pairwise(injections):
        if (apart := (second.date - first.date).days) < _LEAST_DAYS_APART:
            message = (
                f"{second.title} is only {days_text(apart)} after {first.text}. "
                "If it is one injection recorded twice, void the one with the wrong date."
            )
            yield Doubt("injections_close", f"{first.date} {second.date}", message, second)


def weight_withdrawn(injection: Reading, then_kg: float, now_kg: float) -> list[Doubt]:
    """Whether it was typed in µg or drawn up by that weight, the dose per kg may be wrong."""
    if math.isclose(then_kg, now_kg, rel_tol=_SAME_WEIGHT):
        return []
    message = (
        f"{injection.title} was recorded for a weight of {then_kg:g} kg, which is now {now_kg:g}. "
        f"If {injection.value * then_kg:,.0f} µg was given, correct the dose to that total."
    )
    return [Doubt("weight_withdrawn", f"{injection.key} {now_kg:g}", message, injection)]


def similar_id(own: str, other: str, *, same_site: bool) -> Doubt:
    """Across sites it names nobody, since a site's staff read their own patients' queries."""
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
