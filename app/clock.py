"""The one source of the present. Call it as `clock.now()`, so that tests can move it."""

import datetime as dt
from zoneinfo import ZoneInfo


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def today(timezone: str | None = None) -> dt.date:
    """Return the date in an IANA time zone, or else on this machine."""
    return now().astimezone(ZoneInfo(timezone) if timezone else None).date()
