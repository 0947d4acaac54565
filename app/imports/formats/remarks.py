"""What a row's status, tick box or free text says about its value."""

import re
from functools import lru_cache
from typing import Literal

from app.imports.findings import Cell, as_text
from app.parsing.text import tidy

Answer = Literal["yes", "no", "unclear"]

_YES = re.compile(r"y(es)?|true|1(\.0)?|x|oui|ja|given|administered|injected|done|completed?")
_NO = re.compile(r"no?|false|0(\.0)?|non|nein")
_NOTHING_HAPPENED = re.compile(
    r"not (done|collected)|nd|cancel+ed|entered in error|void(ed)?|deleted|invalid|rejected"
    r"|planned|scheduled|proposed|due|no show"
)
_NO_INJECTION = (
    r"not (given|administered|injected|dosed)|no (dose|injection)|(with)?held|missed|skipped"
    r"|refused|omitted|postponed|deferred"
)
_DOSE_DID_NOT_HAPPEN = re.compile(rf"((dose|injection) )?({_NO_INJECTION})")
_IN_ORDER = re.compile(
    r"|final|ok|valid(ated)?|verified|confirmed|corrected|amended|attended|active|enrolled"
)
_AGAINST_A_DOSE = re.compile(rf"\b({_NO_INJECTION}|cancel+ed|placebo|no show)\b|^planned$")
_AGAINST_A_COUNT = re.compile(r"csf|cerebrospinal fluid|bone marrow|biopsy|tissue|locf|imputed")


@lru_cache(maxsize=4096)
def _words(cell: Cell) -> str:
    return re.sub("[_-]", " ", tidy(as_text(cell)).lower()).strip(" .")


def is_yes(cell: Cell) -> bool:
    return bool(_YES.fullmatch(_words(cell)))


def is_yes_or_no(cell: Cell) -> bool:
    return is_yes(cell) or bool(_NO.fullmatch(_words(cell)))


def was_measured(status: Cell) -> bool:
    """A status that speaks only of the injection, such as `withheld`, leaves the count standing."""
    return not _NOTHING_HAPPENED.fullmatch(_words(status))


def was_given(status: Cell, *, is_tick: bool) -> Answer:
    """Only a known word counts as a yes. An empty tick box is unclear; an empty status is not."""
    words = _words(status)
    if any(no.fullmatch(words) for no in (_NOTHING_HAPPENED, _DOSE_DID_NOT_HAPPEN)):
        return "no"
    if _NO.fullmatch(words):
        return "no" if is_tick else "unclear"
    return "yes" if is_yes(status) or (not is_tick and _IN_ORDER.fullmatch(words)) else "unclear"


@lru_cache(maxsize=4096)
def casts_doubt(remark: Cell, quantity: str) -> bool:
    """Whether a cell of a column that is otherwise not read speaks against the row's value."""
    if quantity == "dose":
        return bool(_AGAINST_A_DOSE.search(_words(remark)))
    return quantity in ("cd4", "ki67") and bool(_AGAINST_A_COUNT.fullmatch(_words(remark)))
