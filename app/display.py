"""How pages write numbers and spans of time, with no more digits than the number deserves."""

import datetime as dt
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from app.planning.result import Band

_DAYS_COUNTED_SINGLY = 21


def patient_url(study_code: str, subject_id: str) -> str:
    return f"/studies/{study_code}/patients/{quote(subject_id, safe='')}"


def whole(number: float) -> str:
    return f"{number:,.0f}"


def figure(number: float, digits: int = 6) -> str:
    return f"{number:,.{digits}g}"


def counted(number: float, noun: str) -> str:
    """1 day; 1,461 days"""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def cost(number: float) -> str:
    return f"{number:,.2f}"


def extra_cost(number: float) -> str:
    return "under 0.01" if number < 0.005 else f"+{cost(number)}"


def from_today(date: dt.date, today: dt.date) -> str:
    """today; in 3 days; 5 weeks ago"""
    days = (date - today).days
    if abs(days) <= 1:
        return ("yesterday", "today", "tomorrow")[days + 1]
    span = f"{abs(days)} days" if abs(days) < _DAYS_COUNTED_SINGLY else f"{abs(days) / 7:.0f} weeks"
    return f"in {span}" if days > 0 else f"{span} ago"


def weekly(band: Band) -> list[int]:
    """The indexes of a band's first day, of each week after it, and of its last day."""
    weeks: dict[int, int] = {}
    for index, day in enumerate(band.day):
        weeks.setdefault((day - band.day[0]) // 7, index)
    return sorted({*weeks.values(), len(band.day) - 1}) if weeks else []


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (whole, figure, counted, cost, extra_cost, from_today, weekly)
}
