"""Full dates in the usual spellings. The date as written counts, unless its time is in UTC.

General date parsers fill in a missing day and prefer one order; here both are refused.
"""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from app.parsing.text import Unreadable, quoted, tidy, within
from app.planning.fields import EARLIEST_DATE, CalendarDate
from app.planning.wording import short_date

DateOrder = Literal["dmy", "mdy", "ymd"]

_CALENDAR_DATE = TypeAdapter[dt.date](CalendarDate)
_LONGEST_ENTRY = 80
_MONTH_NAMES = (
    "january janvier januar januari enero gennaio janeiro",
    "february février fevrier februar februari febrero febbraio fevereiro",
    "march mars märz mrz maart mrt marzo março",
    "april avril abril aprile",
    "may mai mei mayo maggio maio",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august août aout augustus agosto",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december décembre decembre dezember diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:[t ;:]|, | at )(?:[01]?\d|2[0-3])[:h][0-5]\d(?::[0-6]\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|bst|[cew]es?t|[cemp][sd]t|sast|[ew]at))?(?: ?[+-]\d\d(?::?\d\d)?)?$"
    r"|(?<=\d)t\d\d(?:\d\d){0,2}z?$"
)
_UTC_TIME = re.compile(
    r"(?:[t ;]|\d{4}:)(?P<hour>[01]?\d|2[0-3])"
    r"(?:[:h]?(?P<minute>[0-5]\d)(?::?[0-6]\d(?:[.,]\d+)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?:z|utc)$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ]|年) ?(\d\d?)(?:[-/. ]|月) ?(\d\d?)[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)")
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<month>[^\W\d]{3,})"
_WITH_MONTH_NAME = (
    re.compile(rf"{_DAY}(?: de | of |[-/. ]*){_NAME}(?: de |[-/., ]*)(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_NAME}[-/. ]*{_DAY}[-/., ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]*{_NAME}[-/. ]*{_DAY}"),
)
_PARTIAL = re.compile(r"\d{4}([-/]\d\d?|---\d\d)?|(\d\d?|[^\W\d]+)[-/. ]\d{4}")


class AmbiguousDate(Unreadable):
    """Nothing settles the order of day and month in a date such as 03/04/2026."""


def read_date(
    entry: str | float | dt.date, *, order: DateOrder | None = None, timezone: str | None = None
) -> dt.date:
    """Return the date meant. `order` applies to numeric dates that start with no full year.

    A time marked `Z` or `UTC` is an instant, and takes its date in `timezone`. A written offset
    such as -05:00 is the clinic's own clock, and keeps its date.
    """
    date = _written_date(entry, order)
    if timezone and isinstance(entry, str) and (time := marked_utc_time(entry)):
        local = dt.datetime.combine(date, time).astimezone(ZoneInfo(timezone))
        return within(_CALENDAR_DATE, local.date())
    return date


def marked_utc_time(entry: str) -> dt.time | None:
    """Return the entry's time of day, if that is marked `Z` or `UTC`."""
    match = _UTC_TIME.search(tidy(entry[:_LONGEST_ENTRY]).lower())
    if not match:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return dt.time(hour, int(match["minute"] or 0), tzinfo=dt.UTC)


def _written_date(entry: str | float | dt.date, order: DateOrder | None) -> dt.date:
    if isinstance(entry, dt.date):
        return within(_CALENDAR_DATE, entry)
    text = entry if isinstance(entry, str) else f"{entry:.15g}"
    readings = date_readings(text)
    if order and None not in readings:
        if order not in readings:
            spelled = "/".join({"d": "day", "m": "month", "y": "year"}[part] for part in order)
            raise Unreadable(f"{quoted(text)} is not a date in the order {spelled}.")
        return within(_CALENDAR_DATE, readings[order])
    dates = list(dict.fromkeys(readings.values()))
    if len(dates) > 1:
        raise AmbiguousDate(
            f"{quoted(text)} could be {' or '.join(map(short_date, dates))}. "
            "Write the year first, like 2027-01-04, or the month in letters."
        )
    return within(_CALENDAR_DATE, dates[0])


@lru_cache(maxsize=8192)
def date_readings(entry: str) -> dict[DateOrder | None, dt.date]:
    """Return the date under each order that fits, or under None if there is only one order."""
    text = _TIME.sub("", _WEEKDAY.sub("", tidy(entry[:_LONGEST_ENTRY]).lower()))
    readings = {}
    for order, (year, month, day) in _parts(text, entry).items():
        with suppress(ValueError):
            readings[order] = dt.date(_full_year(year), int(month), int(day))
    if not readings:
        raise Unreadable(f"There is no such date in the calendar as {quoted(entry)}.")
    return readings


def _parts(text: str, entry: str) -> dict[DateOrder | None, tuple[str, str | int, str]]:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return {None: (match[1], match[2], match[3])}
    if match := _YEAR_LAST.fullmatch(text):
        first, second, last = match.groups()
        if len(first) == len(second) == len(last) == 2:
            return {
                "dmy": (last, second, first),
                "mdy": (last, first, second),
                "ymd": (first, second, last),
            }
        return {"dmy": (last, second, first), "mdy": (last, first, second)}
    for spelling in _WITH_MONTH_NAME:
        if (match := spelling.fullmatch(text)) and (month := _month(match["month"])):
            return {None: (match["year"], month, match["day"])}
    if not text:
        problem = "The date is missing."
    elif _PARTIAL.fullmatch(text):
        problem = f"{quoted(entry)} is only part of a date."
    elif re.fullmatch(r"\d{5}([.,]\d+)?", text):
        problem = f"{quoted(entry)} looks like a spreadsheet's day number; format it as a date."
    else:
        problem = f"{quoted(entry)} is not a date."
    raise Unreadable(f"{problem} Give a full date, like 2027-01-04.")


def _month(name: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(full.startswith(name) for full in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _full_year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= EARLIEST_DATE.year % 100 else 2000)
