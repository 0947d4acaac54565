"""What a column holds, as far as its heading tells."""

import re
from functools import lru_cache
from typing import cast

from app.imports.formats.names import (
    GREEK,
    SOMETHING_ELSE,
    Meaning,
    plain,
    result_meaning,
    squeezed,
)
from app.imports.options import Role
from app.parsing import DateOrder

_SUBJECT = r"subject|subj|patient|pat|pt|participant|ptp|sujet|pa[cz]iente"
_NUMBER = r"(?:id|no|nr|num|number|nummer|numero|code|identifier)"
_DATE = r"(?:date|dat|dt|datum|fecha|data|datetime|timestamp)(?:time)?"
_HEADINGS: tuple[tuple[str, Meaning], ...] = (
    (
        rf"(?:{_SUBJECT})(?:en)?{_NUMBER}?|(?:n|{_NUMBER})(?:de|du)?(?:{_SUBJECT})",
        Meaning("subject"),
    ),
    (r"usubjid|pid|castor(?:record|participant)id", Meaning("subject")),
    (r"id|record(?:id)?|individual", Meaning("subject", weak=True)),
    (
        rf"(?:study|trial|screen(?:ing)?|rand(?:omi[sz]ation)?|enroll?ment|inclusion){_NUMBER}"
        "|pseudonym",
        Meaning(might_be="subject"),
    ),
    (r"test(?:name)?|analyte?|parameter|param|assay|labtest|measure|dvid|ytype", Meaning("test")),
    (r"examen?|analyse|prueba|esame|bepaling|untersuchung", Meaning("test")),
    (
        r"testc(?:o?de?)|paramcd|loinc(?:code)?|code|description|type|variable|marker",
        Meaning("test", weak=True),
    ),
    (r"dv|resultado|risultato|valore?|ergebnis|uitslag", Meaning("value")),
    (r"(?:study)?day|time(?:d|days?|h|hours?)?|ady|tafd", Meaning("day")),
    (r"date(?:of)?death|death(?:date|[dy])?|died|deceased|dead|dth(?:fl|dtc)", Meaning("died")),
    (
        r"date(?:of)?withdrawal|withdrawaldate|withdrew|consentwithdrawn|drop[dy]",
        Meaning("withdrawn"),
    ),
    (r"caldate|visd|adt", Meaning("date")),
    (
        r"(?:inj(?:ection)?|dose)[2-9]date|date(?:of)?(?:inj(?:ection)?|dose)[2-9]",
        Meaning("further_dose_date"),
    ),
    (r"(?:inj(?:ection)?|dose)1date|date(?:of)?(?:inj(?:ection)?|dose)1", Meaning("dose_date")),
    (r"(?:test|lab)?(?:value|result)(?:value)?|val|aval|valeur|resultat|wert", Meaning("value")),
    (
        r"(?:result|test|value|lab)?(?:units?|uom|unite|einheit|unidade?|unita|eenheid)",
        Meaning("unit"),
    ),
    (r"cd4(?:count)?(?:units?|u)", Meaning("cd4_unit")),
    (r"ki67(?:count)?(?:units?|u)", Meaning("ki67_unit")),
    (r"(?:il7)?dose(?:units?|u)", Meaning("dose_unit")),
    (r"(?:weight|wt)(?:units?|u)", Meaning("weight_unit")),
    (
        r"(?:cd4|result|abn(?:ormal)?)?(?:comparator|operator|qualifier|sign|modifier|flags?)",
        Meaning("comparator"),
    ),
    (r"(?:study)?(?:drug|treatment|medication|product)(?:name)?", Meaning("drug")),
    (r"(?:result|test|visit)?status|statut|estado", Meaning("status")),
    (r"given|administered|injected|dosed|(?:dose|inj(?:ection)?)status", Meaning("dose_status")),
)
_OCCASIONS: dict[Role, str] = {
    "date": r"(?:visit|vis|visite|event|assessment|obs|observation)?",
    "count_date": r"(?:cd4|sampl(?:e|ing)|collect(?:ion|ed)|specimen|draw|blood|labs?|lb|test"
    r"|count|measure(?:ment)?|prelevement|extraccion|muestra|prelievo|afname|abnahme){1,3}",
    "dose_date": r"(?:il7)?(?:inj(?:ection)?|dos(?:e|ing)|admin(?:istration|istered)?|given)|il7",
}
_HEADINGS += tuple(
    (rf"(?:{occasion}){_DATE}|{_DATE}(?:of|de|du)?(?:{occasion})", Meaning(role))
    for role, occasion in _OCCASIONS.items()
)
_HEADINGS += ((r"(?:collected|drawn|measured)(?:on|at)", Meaning("count_date")),)
_DATE_PATTERN_IN_BRACKETS = re.compile(r"[(\[][dmyja/. -]{6,}[)\]]")
_PARAMETER = re.compile(
    r"(?:est(?:imated)?|indiv(?:idual)?)?(lambda|rho|pi0?|mur|mup|beta[123]|eta)"
    r"(?:i|hat|est(?:imate)?|mode|mean|median|map|ebe|saem)?"
)
_PARAMETER_ROLES = {"pi0": "pi", "mur": "mu_r", "mup": "mu_p"}
_PER_DAY = re.compile(r"[(\[][^)\]]*(?:/ ?d|day|d\^?-1)[^)\]]*[)\]]")


@lru_cache(maxsize=4096)
def heading_meaning(heading: str) -> Meaning:
    text = plain(heading)
    key = squeezed(_DATE_PATTERN_IN_BRACKETS.sub("", text))
    for pattern, meaning in _HEADINGS:
        if re.fullmatch(pattern, key):
            return meaning
    if is_date_like(heading):
        return Meaning()
    if parameter := _PARAMETER.fullmatch(squeezed(_PER_DAY.sub("", text))):
        return Meaning(cast(Role, _PARAMETER_ROLES.get(parameter[1], parameter[1])))
    greek = re.search("(?<![a-z])(?:lambda|rho|beta)(?![a-z])", text.translate(GREEK))
    if greek and not SOMETHING_ELSE.search(text):
        return Meaning(might_be="beta1" if greek[0] == "beta" else cast(Role, greek[0]))
    return result_meaning(heading)


def is_date_like(heading: str) -> bool:
    return bool(re.search(r"date|datum|(?<![a-z])(dt|dat|dob)(?![a-z])|dtc$", plain(heading)))


def stated_order(heading: str) -> DateOrder | None:
    """From a heading such as `Date (dd/mm/yyyy)`."""
    pattern = re.search(r"[(\[](dd?|jj|mm?)[/.-](?:dd?|jj|mm?)[/.-][ya]+[)\]]", plain(heading))
    return ("mdy" if pattern[1][0] == "m" else "dmy") if pattern else None
