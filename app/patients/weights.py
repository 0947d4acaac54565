"""Weights have dates, and a dose uses the weight of its day."""

import datetime as dt
from collections.abc import Iterable

from app.planning.fields import CalendarDate, Input, WeightKg


class Weight(Input):
    date: CalendarDate
    weight_kg: WeightKg


def weight_of(weights: Iterable[Weight], date: dt.date) -> Weight | None:
    """The last weight on or before `date`, or else the first after it.

    Give the weights of one date in the order in which they were recorded.
    """
    by_date = sorted(weights, key=lambda weight: weight.date)
    known = [weight for weight in by_date if weight.date <= date] or by_date[:1]
    return known[-1] if known else None


def weight_on(weights: Iterable[Weight], date: dt.date) -> float | None:
    """`weight_of`, in kg."""
    weight = weight_of(weights, date)
    return weight.weight_kg if weight else None
