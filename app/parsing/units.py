"""The spellings of units. Each function gives a unit's size, or None if not of its kind."""

import re
from functools import lru_cache

from app.parsing.text import tidy

_CYRILLIC = str.maketrans("клмгх", "klmgx")
_MICROLITRES = {"ul": 1.0, "mcl": 1, "microl": 1, "mm3": 1, "mm^3": 1, "mm*3": 1, "cmm": 1}
_MICROLITRES |= {"cumm": 1, "mmc": 1, "nl": 1e-3, "l": 1e6}
_MULTIPLES = {"": 1, "1": 1, "k": 1e3, "thou": 1e3, "1000": 1e3, "g": 1e9, "gi": 1e9, "giga": 1e9}
_MULTIPLES |= {"gpt": 1e9, "m": 1e6, "mi": 1e6, "mpt": 1e6}
_COUNTED = re.compile(r"\{[^}]*\}|cellules|cells?|zellen|c[eé]lulas|c[eé]ls?|count|#|^c(?=/)")
_POWER_OF_TEN = re.compile(r"(?:10(?:\^|\*\*?|e\+?)|1?e\+?)(\d\d?)")
_MICROGRAMS = {"ug": 1.0, "mcg": 1.0, "microg": 1.0, "mg": 1e3, "millig": 1e3}
_KILOGRAMS = {"kg": 1.0, "kgs": 1.0, "kilog": 1.0, "g": 1e-3}
_KILOGRAMS |= dict.fromkeys(("lb", "lbs", "lb_av", "pound", "pounds"), 0.45359237)


@lru_cache(maxsize=256)
def _plain(unit: str) -> str:
    text = tidy(unit).lower().replace("μ", "u").replace("×", "x")
    text = text.replace("мк", "u").replace("кл/", "/").translate(_CYRILLIC)
    text = re.sub(r"\bper\b|_per_", "/", text)
    text = re.sub(r"lit(er|re)s?", "l", re.sub(r"gram(me)?s?", "g", text))
    return re.sub(r"[\s()\[\]]|(?<!\d)\.", "", text)


def share(unit: str) -> float | None:
    if _plain(unit).startswith(("%", "percent", "pct")):
        return 0.01
    return 1.0 if _plain(unit) == "fraction" else None


def is_percent(unit: str) -> bool:
    """Return whether the unit is a share of other cells, in % or as a fraction."""
    return share(unit) is not None


@lru_cache(maxsize=256)
def cells_per_microlitre(unit: str) -> float | None:
    multiple, slash, volume = _COUNTED.sub("", _plain(unit)).partition("/")
    multiple = multiple.lstrip("x*")
    power = _POWER_OF_TEN.fullmatch(multiple)
    cells = 10.0 ** int(power[1]) if power else _MULTIPLES.get(multiple)
    if not slash or cells is None or volume not in _MICROLITRES:
        return None
    return cells / _MICROLITRES[volume]


def micrograms(unit: str) -> float | None:
    return _MICROGRAMS.get(_plain(unit))


def micrograms_per_kg(unit: str) -> float | None:
    mass, _, body = _plain(unit).partition("/")
    return _MICROGRAMS.get(mass) if body in ("kg", "kilog", "kgbw") else None


def kilograms(unit: str) -> float | None:
    return _KILOGRAMS.get(_plain(unit))


@lru_cache(maxsize=256)
def sizes(unit: str) -> tuple[float | None, ...]:
    """Return its size as each kind of unit, which two spellings of one unit share."""
    return cells_per_microlitre(unit), micrograms_per_kg(unit), micrograms(unit), kilograms(unit)
