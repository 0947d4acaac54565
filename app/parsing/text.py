"""What all typed entries share: stray characters, ways to say "no result", and refusal."""

import re
import unicodedata
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from app.errors import InvalidInput

T = TypeVar("T")

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")
# Unicode normalisation alone would turn 10⁹ into 109.
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴-⁹⁻]+")

_MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan"}
    | {"nd", "n/d", "n.d.", "null", "\\n", "none", "missing", "unknown", "pending", "qns"}
    | {"nr", "n.r."}
    | {"not done", "not available", "not applicable", "not measured", "not given"}
    # REDCap's missing-data codes.
    | {"ni", "unk", "nask", "asku", "nav", "navu", "msk", "inv"}
)
# Castor's coded and spelled-out missing values, and SAS's special ones (.A to .Z).
_CODED_MISSING = re.compile(
    r"-9[5-9]([.,]0+)?|\d\d?-\d\d?-299[5-9].*|299[5-9]-\d\d-\d\d.*"
    r"|##user_missing_9[5-9]##|missing \(.*\)|\.[a-z_]"
)


class Unreadable(ValueError):
    """An entry that cannot be used. The message names the cause and the mend."""


def tidy(text: str) -> str:
    """Return the text with plain spaces, digits and dashes, and nothing invisible."""
    if not text.isascii():
        text = _SUPERSCRIPTS.sub(r"^\g<0>", text)
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _DASHES)
    return " ".join(text.split())


def quoted(text: object) -> str:
    """Quote an entry for a message, cut short if it is long."""
    shown = f"{text:.15g}" if isinstance(text, float) else " ".join(str(text).split())
    shown = "".join(c if c.isprintable() else "?" for c in shown[:41])
    return f"“{shown if len(shown) <= 40 else shown[:40] + '…'}”"


def quoted_list(texts: list[str], most: int) -> str:
    """List the first texts in quotes, such as: “oui”, “non” and 3 more."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + rest


def is_missing(entry: object) -> bool:
    """Return whether the entry means no result: blank, `.`, `NA`, `ND`, −99 and the like."""
    if isinstance(entry, str):
        if entry[:1].isdigit() and "299" not in entry:
            return False  # Nearly every cell of a large file, so worth the short cut.
        text = tidy(entry).lower()
        return text in _MISSING or bool(_CODED_MISSING.fullmatch(text))
    return entry is None or entry in (-95, -96, -97, -98, -99)


def within(limits: TypeAdapter[T], value: object) -> T:
    """Return the value, if it passes the same check as the field of a plan request."""
    try:
        return limits.validate_python(value)
    except ValidationError as error:
        raise Unreadable(InvalidInput.from_pydantic(error.errors()).errors[0].message) from None
