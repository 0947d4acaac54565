"""What a cell beside a value says of it: yes, no, a status, or a known negative.

The lists are matched against `words(cell)`: lower case, without accents.
"""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache

from app.imports.findings import Cell, as_text
from app.imports.vocabulary import patterns
from app.imports.vocabulary.names import plain
from app.parsing import Unreadable, is_missing
from app.parsing.dates import date_readings

CELLS, STATUSES, _ENDINGS = patterns("cells"), patterns("statuses"), patterns("endings")
_PHRASES, _CLAUSES = patterns("negative_phrases", r"\b{}\b"), patterns("negative_clauses")


@lru_cache(maxsize=8192)
def words(cell: Cell) -> str:
    """Return the cell in lower case without accents or joining marks; "" if it says nothing."""
    text = re.sub(r"(?<=\w)[_-]|^-+$", " ", plain(as_text(cell).lower())).strip(" .")
    is_blank = text in ("na", "n/a", "#n/a", "nan", "null", "\\n")
    return "" if is_blank else re.sub(r"^(\d+)[.,]0+$", r"\1", text)


@lru_cache(maxsize=8192)
def days_of(cell: Cell) -> frozenset[dt.date]:
    """Return the dates that the cell can be read as."""
    if isinstance(cell, dt.date):
        return frozenset([dt.date(cell.year, cell.month, cell.day)])
    if len(text := as_text(cell)) >= len("1/2/26"):
        with suppress(Unreadable):
            return frozenset(date_readings(text).values())
    return frozenset()


def is_amount(cell: Cell) -> bool:
    return not is_missing(cell) and not re.fullmatch(r"0([.,]0*)?", as_text(cell))


def yes_or_no(cell: Cell) -> bool | None:
    said = words(cell)
    return True if CELLS["yes"].fullmatch(said) else False if CELLS["no"].fullmatch(said) else None


@lru_cache(maxsize=8192)
def negative_in(text: str) -> str | None:
    """Return the verdict of any known negative in the text."""
    said = CELLS["denied"].sub("", words(text))
    clauses = [words(clause) for clause in re.split(r"[,;:.()/]|\s-\s", text)]
    verdicts = {verdict for verdict, phrase in _PHRASES.items() if phrase.search(said)}
    verdicts |= {verdict for verdict, each in _CLAUSES.items() if any(map(each.fullmatch, clauses))}
    return "skip" if len(verdicts) > 1 else next(iter(verdicts), None)


def is_only_negative(text: str) -> bool:
    """Return whether the whole text is a known negative, with no word beside it."""
    return any(each.fullmatch(words(text)) for each in (*_PHRASES.values(), *_CLAUSES.values()))


def negative_in_title(text: str) -> str | None:
    """Judge a title, heading or sheet name. Unlike a cell, it is also negative if it plans."""
    if CELLS["plans"].search(words(text)):
        return "skip"
    return negative_in(text) or negative_in(words(text).replace(" ", ","))


def ending_in(text: str) -> str | None:
    return next((ending for ending, said in _ENDINGS.items() if said.fullmatch(words(text))), None)
