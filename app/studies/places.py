"""Where a clinic is: its time zone, and its public holidays."""

import datetime as dt
import functools
import re
import unicodedata
import zoneinfo
from collections import defaultdict
from importlib.resources import files

import holidays
from holidays.registry import COUNTRIES

from app import clock
from app.parsing import Unreadable
from app.planning.wording import listed

_COUNTRIES = {code: re.sub(r"\B([A-Z])", r" \1", name) for name, code, *_ in COUNTRIES.values()}


@functools.cache
def time_zones() -> frozenset[str]:
    # "localtime" is whatever each machine is set to, so two workers could disagree on today.
    return frozenset(zoneinfo.available_timezones() - {"localtime", "Factory"})


@functools.cache
def zones_by_place() -> dict[str, list[str]]:
    """Return the time zones of each country, and of each city that a zone is named after."""
    found = defaultdict(list)
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    for country, zone in re.findall(r"^(\w\w)\t\S+\t(\S+)", table, re.MULTILINE):
        for place in {_city(zone), _COUNTRIES.get(country, _city(zone))}:
            found[place].append(zone)
    return dict(sorted(found.items()))


def time_zone_of(place: str) -> str:
    """Return the time zone of a city or a country. A zone's own name is accepted too."""
    if place in time_zones():
        return place
    named = [*zones_by_place().items(), *((zone, [zone]) for zone in time_zones())]
    zones = next((zones for name, zones in named if _folded(name) == _folded(place)), [])
    # A country's zones may differ only in their history, as Berlin's and Büsingen's do.
    by_time = {_offsets(zone): zone for zone in reversed(zones)}
    if len(by_time) > 1:
        cities = listed(sorted(map(_city, by_time.values())), most=12)
        raise Unreadable(f"{place} has several time zones. Type the one with your time: {cities}.")
    if not zones:
        raise Unreadable(
            "This place is not in the list. Type the name of your country, in English."
        )
    return zones[0]


def _city(zone: str) -> str:
    return zone.rpartition("/")[2].replace("_", " ")


def _folded(name: str) -> str:
    return re.sub("[^a-z0-9+]", "", unicodedata.normalize("NFKD", name).lower())


def _offsets(zone: str) -> tuple[dt.timedelta | None, ...]:
    year, place = clock.today().year, zoneinfo.ZoneInfo(zone)
    return tuple(dt.datetime(year, month, 1, tzinfo=place).utcoffset() for month in range(1, 13))


@functools.cache
def regions() -> dict[str, str]:
    """Return the names of countries and their regions by ISO 3166 code, in alphabetical order."""
    names = {}
    for code, country in sorted(_COUNTRIES.items(), key=lambda item: item[1]):
        aliases = holidays.country_holidays(code).subdivisions_aliases.items()
        own = {part: alias for alias, part in reversed(aliases) if not alias.isupper()}
        names[code] = f"{country} (national holidays only)" if own else country
        names |= {
            f"{code}-{part}": f"{country}: {own[part]}" for part in sorted(own, key=own.__getitem__)
        }
    return names


@functools.lru_cache(maxsize=256)
def public_holidays(region: str, today: dt.date) -> list[dt.date]:
    """Return a region's holidays, from a cycle before today to the end of the longest plan."""
    country, _, part = region.partition("-")
    first = today - dt.timedelta(weeks=4)
    dates = holidays.country_holidays(country, part or None, range(first.year, today.year + 5))
    return sorted(date for date in dates if date >= first)
