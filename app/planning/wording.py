"""The words and number formats that pages, PDFs, calendars and the command share."""

import datetime as dt
from typing import Literal

DISCLAIMER = (
    "Research decision support, not a medical device. IL-7 is investigational, "
    "and these predictions have not been clinically validated."
)

STRATEGY_NAMES = {
    "optimal": "This plan",
    "full_cycles_high": "Full cycles, highest dose",
    "full_cycles_low": "Full cycles, lowest dose",
    "single_high": "Single injections, highest dose",
    "full_then_single": "One full cycle, then single injections",
    "quarterly_visits": "Full cycles at quarterly visits",
}

# Spelled out, because strftime follows the machine's locale.
WEEKDAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)


def short_date(date: dt.date) -> str:
    """Write a date as "4 Jan 2027"."""
    return f"{date.day} {MONTH_NAMES[date.month - 1][:3]} {date.year}"


def long_date(date: dt.date) -> str:
    """Write a date as "Mon 4 Jan 2027"."""
    return f"{WEEKDAY_NAMES[date.weekday()][:3]} {short_date(date)}"


def utc_time(moment: dt.datetime) -> str:
    """Write a time as "4 Jan 2027, 09:30 UTC"."""
    moment = moment.astimezone(dt.UTC)
    return f"{short_date(moment.date())}, {moment:%H:%M} UTC"


def dose_text(dose: float, dose_ug: float | None = None) -> str:
    """Write a dose as "20 µg/kg (1,400 µg)"."""
    total = "" if dose_ug is None else f" ({dose_ug:,g} µg)"
    return f"{dose:g} µg/kg{total}"


def cells_text(count: float) -> str:
    return f"{count:,.0f} cells/µL"


def percent_text(share: float) -> str:
    """Write a share from a sample, which cannot show that something is certain or impossible."""
    if share < 0.01:
        return "under 1%"
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def agreement_text(share: float) -> str:
    """Write a share of a few dozen draws, which is good to 5% at best and is never certain."""
    percent = 5 * round(share * 20)
    if percent in (0, 100):
        return "over 95%" if percent else "under 5%"
    return f"about {percent}%"


def days_text(days: float) -> str:
    return "1 day" if round(days) == 1 else f"{days:,.0f} days"


def action_for(dose: float) -> Literal["inject", "skip"]:
    return "inject" if dose else "skip"


def listed(items: list[str], most: int = 4) -> str:
    """Join items as "a, b and c"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def counted(number: float, noun: str) -> str:
    """Write a number with its noun, such as "1 day" or "1,461 days"."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
