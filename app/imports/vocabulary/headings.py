"""What a heading tells of its column: its role, or else the topic that it speaks of."""

import re
from functools import lru_cache
from typing import NamedTuple, cast

from app.imports.options import ColumnRole
from app.imports.vocabulary import names, patterns
from app.imports.vocabulary.names import Meaning, plain, squeezed
from app.imports.vocabulary.words import STATUSES, negative_in_title
from app.parsing import DateOrder

HEADINGS, _ROLES, _DATE_HINTS = patterns("headings"), patterns("roles"), patterns("date_hints")
_WHOLE_TOPICS, _TOPICS = patterns("whole_topics"), patterns("topics", r"(?<!\S){}(?!\S)")
_OF_DOSES = re.compile(r"dos[ei]|inje[ck]|\binj\b|drug|il 7")
_DATE_PATTERN_IN_BRACKETS = re.compile(r"[(\[][dmyja/. -]{6,}[)\]]")
_PARAMETER = re.compile(
    r"(?:est(?:imated)?|indiv(?:idual)?)?(lambda|rho|pi0?|mur|mup|beta[123]|eta)"
    r"(?:i|hat|est(?:imate)?|mode|mean|median|map|ebe|saem)?"
)
_PARAMETER_ROLES = {"pi0": "pi", "mur": "mu_r", "mup": "mu_p"}
_PER_DAY = re.compile(r"[(\[][^)\]]*(?:/ ?d|day|d\^?-1)[^)\]]*[)\]]")


class Topic(NamedTuple):
    """How the scan reads a column. lists.toml names the kinds, and the scan has their rules."""

    kind: str
    side: str = ""
    """The values that it speaks of, "dose" or "result", if not all of the row's."""


TOPICS_OF_ROLES = {
    "status": Topic("status"),
    "dose_status": Topic("given", "dose"),
    "subject": Topic("subject"),
} | dict.fromkeys(("comparator", "day", "date", "count_date", "dose_date"), Topic("label"))


@lru_cache(maxsize=4096)
def heading_meaning(heading: str) -> Meaning:
    text = plain(heading)
    key = squeezed(_DATE_PATTERN_IN_BRACKETS.sub("", text))
    for entry in (entry for entry, pattern in _ROLES.items() if pattern.fullmatch(key)):
        role = cast(ColumnRole, entry.split()[0])
        return Meaning(might_be=role) if "maybe" in entry else Meaning(role, weak="weak" in entry)
    if is_date_like(heading):
        return Meaning()
    if parameter := _PARAMETER.fullmatch(squeezed(_PER_DAY.sub("", text))):
        return Meaning(cast(ColumnRole, _PARAMETER_ROLES.get(parameter[1], parameter[1])))
    greek = re.search("(?<![a-z])(?:lambda|rho|beta)(?![a-z])", text.translate(names.GREEK))
    if greek and not names.SOMETHING_ELSE.search(text):
        return Meaning(might_be="beta1" if greek[0] == "beta" else cast(ColumnRole, greek[0]))
    return names.result_meaning(heading)


@lru_cache(maxsize=4096)
def topic_of(heading: str) -> Topic:
    """Return the topic of a column that holds none of our values. The first match wins."""
    key, text = squeezed(heading), " ".join(re.findall(r"[^\W\d_]+|\d+|%", plain(heading)))
    if whole := [topic for topic, pattern in _WHOLE_TOPICS.items() if pattern.fullmatch(key)]:
        return Topic(*whole[0].split())
    side = "dose" if _OF_DOSES.search(text) else ""
    if side and STATUSES["skip_dose"].fullmatch(text):
        return Topic("voided", side)
    matches = (Topic(*topic.split()) for topic, pattern in _TOPICS.items() if pattern.search(text))
    topic = next(matches, Topic("unknown", side))
    if topic not in (Topic("remark"), Topic("other")) and negative_in_title(text):
        return Topic("negated")
    return Topic("tick", side) if topic == Topic("tick") else topic


def date_hint(heading: str) -> ColumnRole | None:
    """Return whose dates an unknown heading suggests. "ignore" is for a birth or a report."""
    text = plain(heading).replace("_", " ")
    return next(
        (cast(ColumnRole, role) for role, hint in _DATE_HINTS.items() if hint.search(text)), None
    )


def is_date_like(heading: str) -> bool:
    return bool(re.search(r"date|datum|fecha|(?<![a-z])(dt|dat|dob)(?![a-z])|dtc$", plain(heading)))


def stated_order(heading: str) -> DateOrder | None:
    """Return the order that a heading such as `Date (dd/mm/yyyy)` spells out."""
    pattern = re.search(r"[(\[](dd?|jj|mm?)[/.-](?:dd?|jj|mm?)[/.-][ya]+[)\]]", plain(heading))
    return ("mdy" if pattern[1][0] == "m" else "dmy") if pattern else None
