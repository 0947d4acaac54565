"""What a heading, a test's name or a drug's name stands for.

A name is known only if every word of it is accounted for. One that mentions CD4 or a dose among
other words is doubtful, and gets a question.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, cast

from app.imports.options import Measure, Role
from app.parsing import DateOrder, units
from app.parsing.text import tidy


class Meaning(NamedTuple):
    role: Role = "ignore"
    unit: str = ""
    weak: bool = False
    """Yields to a better name for the same role, as `id` does to `subject`."""
    might_be: Role | None = None
    why_ignored: str = ""


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


PERCENTAGE = Meaning(why_ignored="CD4 as a percentage is not a count.")
_LOINC = {
    **dict.fromkeys(("24467-3", "32515-9"), Meaning("cd4")),
    **dict.fromkeys(("8123-2", "32516-7"), PERCENTAGE),
    **dict.fromkeys(("29463-7", "3141-9"), Meaning("weight")),
}

_IL7 = r"(?:r-?h?-?)?il[- _]?7|interleu[kc]ine?[- _]?7|cyt[- _]?(?:107|99[- ]?007)"
_CD4 = (
    r"(?:cd[- _]?3\+?[ /_]?)?cd[- _]?4(?!\d)(?:\+ ?cd8-|\+)?"
    r"|t4 (?:cells|lymphocytes)|t[- _]?helpers?|tlyh"
)
_NEGATIVE_CELLS = re.compile(r"(?:cd4|ki-?67)-(?![a-z])|(?:cd4|ki-?67)-cd")
_COUNT = (
    r"counts?|cnt|abs(?:olute?|olus?)?|t?[- _]?cells?(?!\s?/)|t|lymph(?:ocyte)?s?|helper|number"
)
_ANY = r"values?|val|results?|res|lab|blood|of|in|total|taux|valeur|de"
_MEASURES: dict[Measure, tuple[re.Pattern[str], re.Pattern[str]]] = {
    "ki67": (
        re.compile(r"ki[- _]?67\+?"),
        _words(rf"{_CD4}|{_COUNT}|{_ANY}|pos|positive|proliferating"),
    ),
    "cd4": (re.compile(_CD4), _words(rf"{_COUNT}|{_ANY}|pos|positive")),
    "dose": (
        _words(rf"(?:il7)?dos(?:e|age|is)|amt|injection|inj|{_IL7}"),
        _words(rf"{_ANY}|given|administered|actual|amount|injected|recombinant|human"),
    ),
    "weight": (
        _words(r"(?:body)?weight|wt|bw|poids|gewicht|peso"),
        _words(rf"{_ANY}|body|patient|at|visit"),
    ),
}
_SOMETHING_ELSE = _words(
    r"ratio|cd8|nadir|range|low|high|flag|complete|comments?|notes?|method|reason|site|route|lot"
    r"|planned|scheduled|prescribed|next|target|placebo|freq(?:uency)?|time|volume|loss|gain|birth"
    r"|naive|memory|reg|treg|csf|sd|se|rse|ci|lower|upper|eta|cd4ly|cd4le|cd4cd8"
)

_SUBJECT = r"subject|subj|patient|pat|pt|participant|ptp|sujet"
_DATE = r"(?:date|dat|dt|datum|fecha|datetime|timestamp)(?:time)?"
_HEADINGS: tuple[tuple[str, Meaning], ...] = (
    (rf"(?:{_SUBJECT})(?:id|no|nr|num|number|code|identifier)?", Meaning("subject")),
    (rf"id(?:{_SUBJECT})|usubjid|pid|castor(?:record|participant)id", Meaning("subject")),
    (r"id|record(?:id)?|individual", Meaning("subject", weak=True)),
    (r"test(?:name)?|analyte|parameter|param|assay|labtest|measure", Meaning("test")),
    (r"testc(?:o?de?)|paramcd|loinc(?:code)?|type|variable|marker", Meaning("test", weak=True)),
    (r"(?:test|lab)?(?:value|result)(?:value)?|val|aval|valeur|resultat|wert", Meaning("value")),
    (r"(?:result|test|value|lab)?(?:units?|uom|unite|einheit)", Meaning("unit")),
    (r"cd4(?:count)?(?:units?|u)", Meaning("cd4_unit")),
    (r"ki67(?:count)?(?:units?|u)", Meaning("ki67_unit")),
    (r"(?:il7)?dose(?:units?|u)", Meaning("dose_unit")),
    (r"(?:weight|wt)(?:units?|u)", Meaning("weight_unit")),
    (r"(?:cd4|result)?(?:comparator|operator|qualifier|sign|modifier|flag)", Meaning("comparator")),
    (r"(?:drug|treatment|medication|product)(?:name)?", Meaning("drug")),
    (r"(?:result|test|visit)?status", Meaning("status")),
    (r"given|administered|injected|dosed|(?:dose|inj(?:ection)?)status", Meaning("dose_status")),
)
_OCCASIONS: dict[Role, str] = {
    "date": r"(?:visit|vis|visite|event|assessment|obs|observation)?",
    "count_date": r"(?:cd4|sampl(?:e|ing)|collect(?:ion|ed)|specimen|draw|blood|labs?|lb|test"
    r"|count|measure(?:ment)?|prelevement){1,3}",
    "dose_date": r"(?:il7)?(?:inj(?:ection)?|dos(?:e|ing)|admin(?:istration|istered)?|given)|il7",
}
_HEADINGS += tuple(
    (rf"(?:{occasion}){_DATE}|{_DATE}(?:of|de|du)?(?:{occasion})", Meaning(role))
    for role, occasion in _OCCASIONS.items()
)
_HEADINGS += ((r"(?:collected|drawn|measured)(?:on|at)", Meaning("count_date")),)
_HINTS = {
    "count_date": re.compile(r"cd4|sampl|collect|specimen|draw|(?<![a-z])lab|actual"),
    "dose_date": re.compile(r"inj|dos[ei]|admin|given|il.?7|actual"),
}
_YET_TO_COME = _words("next|planned|scheduled|expected|due")
_DATE_PATTERN_IN_BRACKETS = re.compile(r"[(\[][dmyja/. -]{6,}[)\]]")
_GREEK = str.maketrans({"λ": "lambda", "ρ": "rho", "π": "pi", "β": "beta", "η": "eta", "μ": "mu"})
_PARAMETER = re.compile(
    r"(?:est(?:imated)?|indiv(?:idual)?)?(lambda|rho|pi0?|mur|mup|beta[123]|eta)"
    r"(?:i|hat|est(?:imate)?|mode|mean|median|map|ebe|saem)?"
)
_PARAMETER_ROLES = {"pi0": "pi", "mur": "mu_r", "mup": "mu_p"}
_PER_DAY = re.compile(r"[(\[][^)\]]*(?:/ ?d|day|d\^?-1)[^)\]]*[)\]]")


def _plain(name: str) -> str:
    """Lower case without accents, and with camelCase taken apart."""
    name = unicodedata.normalize("NFD", tidy(name.replace("⁺", "+")))
    name = "".join(c for c in name if not unicodedata.combining(c))
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower()


def squeezed(name: str) -> str:
    """Letters and digits alone, so that `Subject ID` and `subject_id` are one name."""
    return re.sub(r"[\W_]", "", _plain(name).translate(_GREEK))


def is_date_like(heading: str) -> bool:
    return bool(re.search(r"date|datum|(?<![a-z])(dt|dat|dob)(?![a-z])|dtc$", _plain(heading)))


def may_date(heading: str, role: str) -> bool:
    """Whether an unknown column of dates could be that of the counts, or of the injections."""
    plain = _plain(heading)
    return role in _HINTS and bool(_HINTS[role].search(plain)) and not _YET_TO_COME.search(plain)


def stated_order(heading: str) -> DateOrder | None:
    """From a heading such as `Date (dd/mm/yyyy)`."""
    pattern = re.search(r"[(\[](dd?|jj|mm?)[/.-](?:dd?|jj|mm?)[/.-][ya]+[)\]]", _plain(heading))
    return ("mdy" if pattern[1][0] == "m" else "dmy") if pattern else None


def is_site(heading: str) -> bool:
    site = r"(?:site|cent(?:re|er)|hospital|clinic|study|trial)(?:id|no|number|code|name)?"
    return bool(re.fullmatch(site, squeezed(heading)))


def names_il7(name: str) -> bool:
    return bool(_words(_IL7).search(_plain(name)))


@lru_cache(maxsize=4096)
def heading_meaning(heading: str) -> Meaning:
    plain = _plain(heading)
    key = squeezed(_DATE_PATTERN_IN_BRACKETS.sub("", plain))
    for pattern, meaning in _HEADINGS:
        if re.fullmatch(pattern, key):
            return meaning
    if is_date_like(heading):
        return Meaning()
    if parameter := _PARAMETER.fullmatch(squeezed(_PER_DAY.sub("", plain))):
        return Meaning(cast(Role, _PARAMETER_ROLES.get(parameter[1], parameter[1])))
    greek = _words("lambda|rho|beta").search(plain.translate(_GREEK))
    if greek and not _SOMETHING_ELSE.search(plain):
        return Meaning(might_be="beta1" if greek[0] == "beta" else cast(Role, greek[0]))
    meaning = result_meaning(heading)
    if (
        meaning.role == "dose"
        and not meaning.unit
        and not re.search("^(?!.*total).*(dos|amt)", plain)
    ):
        # "Injection" may be a dose, a yes or no, or a serial number; "total dose", a running sum.
        return Meaning(might_be="dose")
    return meaning


@lru_cache(maxsize=4096)
def result_meaning(name: str) -> Meaning:
    if name in _LOINC:
        return _LOINC[name]
    plain = _plain(name)
    if _NEGATIVE_CELLS.search(plain):
        return Meaning()
    for measure, (keyword, filler) in _MEASURES.items():
        if not keyword.search(plain):
            continue
        rest = filler.sub(" ", keyword.sub(" ", plain))
        rest = re.sub(r"[(\[][\s_]*[)\]]", " ", rest).strip(" _,.:+-")
        if not rest or (rest == "#" and measure != "dose"):
            return Meaning(measure)
        if unit := _unit_in_name(rest, measure):
            return PERCENTAGE if (measure, unit) == ("cd4", "%") else Meaning(measure, unit)
        if _SOMETHING_ELSE.search(plain) or measure == "weight" or rest in ("ly", "le"):
            return PERCENTAGE if rest == "ly" else Meaning()
        return Meaning(might_be=measure)
    return Meaning()


def drug_meaning(name: str) -> Meaning:
    plain = _plain(name)
    if not names_il7(name):
        is_masked = re.search(r"study (drug|med|treat)|blinded|investigational|^imp?$", plain)
        return Meaning(might_be="dose") if is_masked else Meaning()
    known = _words(rf"{_IL7}|recombinant|human|glycosylated|injection|sc|[uμ]g|mcg|kg")
    is_plain = not re.search("[a-z]", known.sub("", plain))
    return Meaning("dose") if is_plain else Meaning(might_be="dose")


def is_unit_of(measure: str, unit: str) -> bool:
    if measure == "dose":
        return bool(units.micrograms_per_kg(unit) or units.micrograms(unit))
    if measure == "weight":
        return bool(units.kilograms(unit))
    return bool(units.cells_per_microlitre(unit)) or units.is_percent(unit)


def _unit_in_name(text: str, measure: Measure) -> str | None:
    """Headings spell a unit without its slash: `dose_ug_kg`, `dose_ugkg`, `cd4_per_ul`."""
    text = text.strip("()[] ")
    if re.fullmatch(r"%|pct|perc(ent(age)?)?", text):
        return "%" if measure in ("cd4", "ki67") else None
    slashed = re.sub(r"[ _]*per[ _]*|[ _]+|(?<=g)(?=kg)", "/", text)
    spellings = (text, slashed, f"/{slashed}")
    return next((u for u in spellings if is_unit_of(measure, u) and not units.is_percent(u)), None)
