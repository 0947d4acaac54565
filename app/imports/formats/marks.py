"""The cells beside a value that are understood without asking, and what each says of it."""

import datetime as dt
import re
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from typing import Literal

from app.imports.findings import Cell, as_name, as_text
from app.imports.formats.names import drug_meaning, is_other_drug, names_il7, plain, result_meaning
from app.imports.formats.topics import Topic
from app.imports.options import Ending, Verdict
from app.parsing import Unreadable, is_missing
from app.parsing.dates import date_readings

Mark = Verdict | Literal["corrected", "absent"]
"""`absent` skips a value as `skip` does, but retracts nothing: a plan, or a place holder."""


class Kind(Enum):
    """A cell whose exact content does not matter."""

    __hash__ = object.__hash__  # Enum's own is slow, and each cell of a file is hashed.

    AMOUNT = "a measured number"
    LABEL = "a time or a code"
    DATE = "a date"


_BLANK = re.compile(r"|na|n/a|#n/a|nan|null|\\n")
_AMOUNT = re.compile(r"(?:[<>≤≥]=? ?)?[-+]?(\d[\d.,']*)(?:e[-+]?\d+)? ?(?:%|[a-zμ]*/\S+|kg|cm)?")
_CODE = re.compile(r"0?\d(?:[.,]0+)?|(?:88+|9+[5-9])(?:\.0+)?")
_LABEL = re.compile(
    r"\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m)?|[a-z]{0,4}[-_./]?\d{3}[-\d_./]*[a-z]?|[-0-9a-f]{32,36}"
    r"|(?:[vwdmjs]|visit[ea]?|week|wk|day|month|cycle|jour|semaine|semana|dia|woche|tag)[ _]?-?\d+"
    r"|baseline|follow.?up|male|female"
)
_NUMBERED = re.compile(r"\w+ ?-?\d+(?: arm \d+)?|\d+\.? ?\w+")
_YES = re.compile(r"y(?:es)?|true|1|x|oui|ja|si|sim|checked")
_NO = re.compile(r"no?|false|0|non|nein|nee|nao|unchecked")
_HAPPENED = re.compile(r"given|administered|injected|done|completed?|performed|attended")
_IN_ORDER = re.compile(
    r"final|ok|valid(?:ated)?|verified|confirmed|approved|released|preliminary|normal|low|high"
    r"|enrolled|ongoing|alive|on study|numeric|laboratory|vital signs|flow cytometry|t cells"
    r"|(?:(?:whole|peripheral|venous|edta) )*blood|edta|pbmc|bld|wb|unstimulated"
    r"|checked|routine|fasting|no (?:comments?|problems?|issues?)|(?:well )?tolerated(?: well)?"
    r"|s\.?c|subcut(?:aneous)?|once"
)
_WORDS: dict[Mark, re.Pattern[str]] = {
    "use": re.compile(rf"{_HAPPENED.pattern}|y(?:es)?|true|active"),
    "corrected": re.compile("corrected|amended"),
    "absent": re.compile("planned|scheduled|proposed|due"),
    "skip": re.compile(
        r"not (?:done|collected)|nd|cancel+ed|entered in error|void(?:ed)?|deleted|invalid"
        r"|rejected|no show"
    ),
    "skip_dose": re.compile(
        r"(?:(?:dose|injection) )?(?:not (?:given|administered|injected|dosed)"
        r"|no (?:dose|injection)|(?:with)?held|missed|skipped|refused|omitted|postponed|deferred)"
    ),
}
_NO_NUMBER = re.compile(r"nd|not (?:done|detected)|undetect\w+|neg\w*|tnd|missing|pending|unk\w*")
_NOT_PLAIN_BLOOD = re.compile(r"csf|cerebrospinal fluid|bone marrow|biopsy|tissue|stimulated")
_MAY_NOT_HAVE_HAPPENED = re.compile(
    r"\bplan(?:s|ned|ning|ifi\w+)?\b|\bschedule\b|upcoming|future|forecast|example|placebo|cancel"
    r"|missed|skipped|withheld|\bnot (?:given|done|administered|valid)|imputed|locf|estimated by"
    rf"|reject|invalid|do not use|predicted|\b(?:{_NOT_PLAIN_BLOOD.pattern})\b"
    r"|prevu|prevision|geplant|gepland|programad|previst|annul"
)
_PLAIN_WORDS = re.compile(
    r"sheet|feuil(?:le)?|tabelle|hoja|foglio|blad|dat[ai]|daten|datos|donnees|export(?:ed)?|report"
    r"|study|trial|all|site|visit[aes]?|patients?|subjects?|labs?|laboratory|results?|cd|ki|counts?"
    r"|flow|cytometry|blood|weights?|vitals?|doses?|dosing|inj(?:ections?)?|treatments?|exposure"
    r"|administrations?|given|log|il|cyt|of|on|by|and|[a-z]|weeks?|wk|days?|months?|cycle|arm"
    r"|baseline|inclusion|enroll?ment|follow|up|(?:un)?scheduled|first|second|third|st|nd|rd|th"
    r"|csv|tsv|txt|xlsx?|ods|sav|dta|sas|bdat|xpt|json|hl|tab|tbl|vis"
)
_ENDINGS: dict[Ending, re.Pattern[str]] = {
    "died": re.compile(r"(?:(?:patient|subject|participant) )?(?:died\b.*|dead|deceased|death)"),
    "withdrawn": re.compile(
        r"(?:(?:patient|subject|participant|consent) )?withdr(?:ew|awn|awal)"
        r"(?: (?:of )?consent\b.*| by \w+| from (?:the )?(?:study|trial))?"
    ),
}


@lru_cache(maxsize=8192)
def words(cell: Cell) -> str:
    """The cell in lower case, without accents or joining marks; empty if it says nothing."""
    text = re.sub(r"(?<=\w)[_-]|^-+$", " ", plain(as_text(cell).lower())).strip(" .")
    return "" if _BLANK.fullmatch(text) else re.sub(r"^(\d+)\.0+$", r"\1", text)


@lru_cache(maxsize=65_536)
def kind_of(cell: Cell) -> Kind | str:
    """What sort of cell this is; or else its text, if it is a word or a code that may matter."""
    if days_of(cell):
        return Kind.DATE
    text = plain(as_text(cell).lower())
    if (amount := _AMOUNT.fullmatch(text)) and not _CODE.fullmatch(amount[1]):
        return Kind.AMOUNT
    if _LABEL.fullmatch(text) and not names_il7(text):
        return Kind.LABEL
    return text_of(cell)


@lru_cache(maxsize=8192)
def text_of(cell: Cell) -> str:
    return as_name(cell) if words(cell) else ""


@lru_cache(maxsize=8192)
def days_of(cell: Cell) -> frozenset[dt.date]:
    """The dates that the cell can be read as."""
    if isinstance(cell, dt.date):
        return frozenset([dt.date(cell.year, cell.month, cell.day)])
    if len(text := as_text(cell)) >= len("1/2/26"):
        with suppress(Unreadable):
            return frozenset(date_readings(text).values())
    return frozenset()


def is_amount(cell: Cell) -> bool:
    return not is_missing(cell) and not re.fullmatch(r"0([.,]0*)?", as_text(cell))


def is_yes(cell: Cell) -> bool:
    return bool(_YES.fullmatch(words(cell)) or _HAPPENED.fullmatch(words(cell)))


def is_yes_or_no(cell: Cell) -> bool:
    return is_yes(cell) or bool(_NO.fullmatch(words(cell)))


def belongs_among_amounts(text: str) -> bool:
    """Whether a column of measurements may hold this: a small number, or a word for none."""
    return bool(_AMOUNT.fullmatch(text) or _NO_NUMBER.fullmatch(words(text)))


def may_not_have_happened(name: str) -> bool:
    """Of a title or a visit's name, which are otherwise taken as harmless."""
    return bool(_MAY_NOT_HAVE_HAPPENED.search(words(name)))


def is_control(subject: str) -> bool:
    """Whether an id is like those that a laboratory gives to its own checks."""
    return bool(re.search(r"[ck]ontrol|calibr|check|dummy|\b(?:qc|blank)\b", words(subject)))


def is_plain(name: str) -> bool:
    """Whether a sheet's, a title's or a visit's name has only words that leave a dose standing."""
    return all(map(_PLAIN_WORDS.fullmatch, re.findall(r"[^\W\d_]+", plain(name))))


@lru_cache(maxsize=8192)
def ending_in(cell: Cell, topic: Topic) -> Ending | None:
    text = words(cell)
    if text == "withdrawn" and topic not in ("status", "participation"):
        return None  # It may be said of the result, or of the drug.
    return next((ending for ending, said in _ENDINGS.items() if said.fullmatch(text)), None)


def understood(text: str, topic: Topic, quantity: str) -> Mark | None:
    """What a cell under a heading of this topic says of a value; None if it has to be asked."""
    said, is_dose = words(text), quantity == "dose"
    if topic == "subject":
        return None if is_control(text) else "use"
    if topic == "trace":
        return None if said == "0" or may_not_have_happened(text) else "use"
    if topic in ("visit", "label"):
        is_named_oddly = topic == "visit" and not (is_plain(text) or _NUMBERED.fullmatch(said))
        is_against_dose = is_dose and (is_named_oddly or is_other_drug(text))
        return None if may_not_have_happened(text) or is_against_dose else "use"
    if topic in ("result_status", "sample_status") and said == "f":
        return "use"
    if topic == "event":
        if said in ("0", "1", "2", "3", "4"):
            return "use" if said in (("1", "4") if is_dose else ("0",)) else "absent"
    elif topic in ("given", "voided", "no_result") and is_yes_or_no(said):
        if is_yes(said) == (topic == "given"):
            return "use"
        return "absent" if topic == "no_result" else "skip"
    elif topic in ("given", "status", "result_status", "sample_status", "participation"):
        if is_dose and said in ("rejected", "invalid"):
            return None  # It may be said of the sample.
        if mark := next((mark for mark, each in _WORDS.items() if each.fullmatch(said)), None):
            return mark
    elif topic == "flag" and re.fullmatch(r"[hln]{1,2}|a|[<>≤≥=*+↑↓]+", said):
        return "use"
    elif topic == "of_count" and _NOT_PLAIN_BLOOD.fullmatch(said):
        return "absent"
    if ending_in(text, topic):
        return "use" if topic == "participation" or not is_dose else None
    names_it = (drug_meaning if is_dose else result_meaning)(text).role == quantity
    is_nothing = topic == "remark" and (said == "none" or _HAPPENED.fullmatch(said))
    return "use" if names_it or is_nothing or _IN_ORDER.fullmatch(said) else None
