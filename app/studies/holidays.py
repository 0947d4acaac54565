"""Public holidays, on offer as closed dates. A study stores the dates, never the country."""

import datetime as dt
import functools
import re

import holidays
from holidays.registry import COUNTRIES

YEARS = 5
"""This year and the next four, which cover the longest plan."""


@functools.cache
def countries() -> dict[str, str]:
    """Names by ISO code, in the order of the names."""
    named = {code: re.sub(r"\B([A-Z])", r" \1", name) for name, code, *_ in COUNTRIES.values()}
    return dict(sorted(named.items(), key=lambda item: item[1]))


def public_holidays(country: str, today: dt.date) -> list[dt.date]:
    """The country's nationwide ones, from today on."""
    dates = holidays.country_holidays(country, years=range(today.year, today.year + YEARS))
    return sorted(date for date in dates if date >= today)
