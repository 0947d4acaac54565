"""What a cell beside a value says of it: yes, no, a status, or a known negative.

The patterns are matched against `words(cell)`: lower case, without accents.
"""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache

from app.imports.findings import Cell, as_text
from app.imports.options import Ending, Verdict
from app.imports.vocabulary.names import plain
from app.parsing import Unreadable, is_missing
from app.parsing.dates import date_readings

YES = re.compile(
    r"y(?:es)?|true|1|x|oui|ja|si|sim|tak|ano|igen|evet|kylla|da|да|так|ναι|是|はい|済|[✓✔☑]"
    r"|checked|given|administered|injected|done|completed?|performed|attended"
)
NO = re.compile(
    r"no?|false|0|non|nein|nee|nao|nie|nej|nei|ne|nem|nu|hayır|ei|нет|ні|οχι|否|いいえ|未|[✗✘☐]"
    r"|unchecked"
)
IN_ORDER = re.compile(
    r"final\w*|f|ok|valid\w*|verified|confirmed|approved|authori[sz]ed|released|reported|resulted"
    r"|preliminary|normal|active|enrolled|ongoing|alive|on study|(?:dose|injection) given|fait"
    r"|administre|realis\w+|realiza\w+|administrad\w|verabreicht|gegeben|toegediend|somministrat\w"
    r"|none|routine|no (?:comments?|problems?|issues?)|(?:well )?tolerated(?: well)?|once"
)
BLOOD = re.compile(r"blood|edta|pbmc|bld|\bwb\b|sang|blut|bloed|heparin|unstimulated|t cells")
BODY_SITE = re.compile(r"\b(?:abd\w*|arm|thigh|deltoid|left|right|[lr][lu]q|bras|cuisse|bauch)\b")
PARTLY_TRUE = re.compile(
    r"reduc|reduz|reduit|\bhalf|halved|part(?:ly|ial|iel)|teilweise|instead|leak|spil|interrupt"
    r"|test message|unknown status"
)
_OTHER_SPECIMEN = "csf|cerebrospinal fluid|bone marrow|biopsy|tissue|stimulated"
OTHER_SPECIMEN = re.compile(_OTHER_SPECIMEN)
OTHER_CELLS = re.compile(r"(cd ?(8|19)|nk|b|tregs?)\W*(t? ?cells)?")
STATUSES: dict[str, re.Pattern[str]] = {
    "corrected": re.compile("corrected|amended"),
    "plan": re.compile("planned|scheduled|proposed|due|sent again"),
    "skip": re.compile(
        r"not (?:done|collected)|nd|cancel+ed|entered in error|void(?:ed)?|deleted|invalid"
        r"|rejected|no show"
    ),
    "skip_dose": re.compile(
        r"(?:(?:dose|injection) )?(?:not (?:given|administered|injected|dosed)"
        r"|no (?:dose|injection)|(?:with)?held|missed|skipped|refused|omitted|postponed|deferred)"
    ),
}
"""The whole cells that a column of statuses needs no question for."""

# Each known negative has two lists: phrases that count wherever they stand, and words that count
# only as a clause of their own, since "missed" is not "missed the bus".
_NEGATIVES: dict[Verdict, tuple[str, str]] = {
    "skip": (
        r"cancel+ed|entered in error|wrong (?:patient|subject)|retracted|superseded|do not use"
        r"|did not attend|no show|annul\w+|anulad\w|storn\w+|abgesagt|geannuleerd|ausgefallen",
        r"void(?:ed)?|deleted|dna|duplicate|excluded?|geloscht",
    ),
    "skip_dose": (
        r"(?:not|never) (?:given|administered|injected|dosed)|withheld|on hold|placebo|saline"
        r"|(?:dose|injection) (?:was )?(?:held|missed|skipped|refused|omitted|delayed|postponed)"
        r"|(?:refused|declined|missed|skipped) (?:the )?(?:dose|injection)|no dose|conmeds?"
        r"|concomitant|begleitmedi\w+|non? (?:administr|somministr|inject|aplica)\w+"
        r"|nicht (?:gegeben|verabreicht|erfolgt)|niet (?:gegeben|gegeven|toegediend)",
        r"(?:(?:patient|pt|subject) )?(?:held|missed|skipped|refused|declined|omitted|postponed"
        r"|deferred|refus\w*)|no injection|not received|prescription|control|sham|returned|wasted",
    ),
    "skip_result": (
        rf"{_OTHER_SPECIMEN}|spinal fluid|lcr|liquor|lavage|lavado|invalid\w*|reject\w*|unreliable"
        r"|clot(?:ted|s)?|ha?emol[yi][sz]\w+|qc fail\w*|failed qc|mislabel+ed|imputed|locf"
        r"|coagul(?:e|ad\w|at\w)|geronnen|gestold|ungultig|not? valid\w*|non valid\w*|rechazad\w",
        r"failed|fail|insufficient(?: sample)?|recollect|urine|saliva",
    ),
}
_PHRASES = {verdict: re.compile(rf"\b(?:{lists[0]})\b") for verdict, lists in _NEGATIVES.items()}
_CLAUSES = {verdict: re.compile(lists[1]) for verdict, lists in _NEGATIVES.items()}
_DENIED = re.compile(r"\b(?:no|not|non|without) (?:clot|ha?emol|reject|concomitant|conmed)\w*")
_PLANS = re.compile(
    r"\bplan(?:s|ned|ning|ifi\w+)?\b|\bschedule\b|upcoming|future|forecast|example|predicted"
    r"|estimated by|prevu|prevision|a venir|geplant|gepland|programad|previst"
)
_PERSON = r"(?:(?:patient|subject|participant|consent) )?"
_ENDINGS: dict[Ending, re.Pattern[str]] = {
    "died": re.compile(rf"{_PERSON}(?:died\b.*|dead|deceased|death)"),
    "withdrawn": re.compile(
        rf"{_PERSON}withdr(?:ew|awn|awal)(?: (?:of )?consent\b.*| by \w+| from (?:the )?\w+)?"
        r"|lost to follow ?up|off study|early termination|dropped out"
    ),
}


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
    return True if YES.fullmatch(words(cell)) else False if NO.fullmatch(words(cell)) else None


def negative_in(text: str) -> Verdict | None:
    """Return what a known negative in the text takes from its row."""
    said = _DENIED.sub("", words(text))
    clauses = [words(clause) for clause in re.split(r"[,;:.()/]|\s-\s", text)]
    verdicts = [
        verdict
        for verdict in _NEGATIVES
        if _PHRASES[verdict].search(said) or any(map(_CLAUSES[verdict].fullmatch, clauses))
    ]
    return "skip" if len(verdicts) > 1 else next(iter(verdicts), None)


def negative_in_title(text: str) -> Verdict | None:
    """Judge a title, heading or sheet name. Unlike a cell, it is also negative if it plans."""
    if _PLANS.search(words(text)):
        return "skip"
    return negative_in(text) or negative_in(words(text).replace(" ", ","))


def ending_in(text: str) -> Ending | None:
    return next((ending for ending, said in _ENDINGS.items() if said.fullmatch(words(text))), None)


def is_control(subject: str) -> bool:
    """Tell whether an id is like those that a laboratory gives to its own checks."""
    checks = r"[ck]ontrol|calibr|che(?:ck|x)|dummy|streck|neqas|trol\b|\b(?:[ie]?qc|eqa|blank)\b"
    return bool(re.search(checks, words(subject)))
