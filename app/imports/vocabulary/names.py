"""What the name of a test, a drug or a column of values stands for.

A name is known only if every word of it is accounted for. One that mentions CD4 or a dose among
other words is doubtful, and gets a question.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, cast

from app.imports.options import ColumnRole
from app.imports.vocabulary import patterns
from app.parsing import units
from app.parsing.text import tidy


class Meaning(NamedTuple):
    role: ColumnRole = "ignore"
    unit: str = ""
    weak: bool = False
    """Yields to a better name for the same role, as `id` does; or is too weak to be proposed."""
    might_be: ColumnRole | None = None
    why_ignored: str = ""


PERCENTAGE = Meaning(why_ignored="CD4 as a percentage is not a count.")
_LOINC = {
    **dict.fromkeys(("24467-3", "32515-9", "92736-8"), Meaning("cd4")),
    **dict.fromkeys(("8123-2", "32516-7"), PERCENTAGE),
    **dict.fromkeys(("29463-7", "3141-9"), Meaning("weight")),
}
_MEASURES, _NAMES = patterns("measures"), patterns("names", "(?<![a-z]){}(?![a-z])")
SOMETHING_ELSE = _NAMES["something_else"]
_NEGATIVE_CELLS = re.compile(r"(?:cd4|ki-?67)-(?![a-z])|(?:cd4|ki-?67)-cd")
_WEIGHT_KINDS = re.compile(r"(?:(dosing|dose)|corpor[ae]l)(?:kg|lbs?)?")
_PERCENT = re.compile("%|p(er|our|or)cent|perc(?![a-z])|prozent|pct|/100 ")
_BLINDED = re.compile("placebo|blind")
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
GREEK = str.maketrans({"λ": "lambda", "ρ": "rho", "π": "pi", "β": "beta", "η": "eta", "μ": "mu"})


def plain(name: str) -> str:
    """Return the name in lower case without accents, and with camelCase taken apart."""
    name = unicodedata.normalize("NFD", tidy(name.replace("⁺", "+")))
    name = "".join(c for c in name if not unicodedata.combining(c))
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower()


def squeezed(name: str) -> str:
    """Keep only letters and digits, so that `Subject ID` and `subject_id` are one name."""
    return re.sub(r"[\W_]", "", plain(name).translate(GREEK))


def is_other_drug(name: str) -> bool:
    """Recognise a drug other than IL-7 by the stem of its generic name."""
    return bool(_NAMES["other_drug"].search(plain(name))) and not names_il7(name)


def names_il7(name: str) -> bool:
    return bool(_NAMES["il7"].search(plain(name)))


@lru_cache(maxsize=4096)
def result_meaning(name: str, unit: str = "") -> Meaning:
    """Return the meaning of a heading or a test's name, with the unit that the row gives it."""
    if name in _LOINC:
        return _LOINC[name]
    meaning = _measure_in(plain(name))
    is_dosed = is_unit_of("dose", unit or unit_in_name(name, "dose"))
    is_dosed = is_dosed or bool(re.search("^(?!.*total).*(dos|amt)", plain(name)))
    if meaning.role == "dose" and not is_dosed:
        # "IL-7" may be a level in serum; "injection", a serial number; "total dose", a running sum.
        return Meaning() if "/" in unit else Meaning(might_be="dose", weak=True)
    if meaning == Meaning() and units.micrograms_per_kg(unit or unit_in_name(name, "dose")):
        return meaning if SOMETHING_ELSE.search(plain(name)) else Meaning(might_be="dose")
    return meaning


def _measure_in(text: str) -> Meaning:
    if _NEGATIVE_CELLS.search(text):
        return Meaning()
    for name, keyword in _MEASURES.items():
        measure = cast(ColumnRole, name)
        if not keyword.search(text) or (measure == "dose" and re.search("weight|wt", text)):
            continue
        rest = _NAMES[measure].sub(" ", keyword.sub(" ", text))
        rest = re.sub(r"[(\[][\s_]*[)\]]", " ", rest).strip(" _,.:+-")
        if not rest or (rest == "#" and measure != "dose"):
            return Meaning(measure)
        unit = _as_unit(rest, measure)
        if measure == "cd4" and unit in (None, "%") and (rest == "ly" or _PERCENT.search(text)):
            return PERCENTAGE
        if unit:
            return Meaning(measure, unit)
        if measure == "weight" and (kind := _WEIGHT_KINDS.fullmatch(squeezed(rest))):
            return Meaning("dosing_weight" if kind[1] else measure, unit_in_name(text, measure))
        return (
            Meaning() if SOMETHING_ELSE.search(text) or rest == "le" else Meaning(might_be=measure)
        )
    return Meaning()


def drug_meaning(name: str) -> Meaning:
    """Return the meaning of a drug's name. It is in doubt unless it is plainly IL-7 or not."""
    text = plain(name)
    if text == "placebo" or is_other_drug(name):
        return Meaning(weak=True)
    if names_il7(name) and not re.search(r"[^\W\d]", _NAMES["of_il7"].sub("", text)):
        return Meaning("dose")
    return Meaning(might_be="dose", weak=not names_il7(name) or bool(_BLINDED.search(text)))


def unit_in_name(name: str, measure: str) -> str:
    """Return the unit that a name gives. One in brackets may be unknown to us."""
    if measure not in _MEASURES:
        return ""
    text = plain(name)
    bracketed = [part.strip() for part in _BRACKETED.findall(text)]
    endings = [text[gap.end() :] for gap in re.finditer(r"[ _,]+", text)]
    if unit := next(filter(None, (_as_unit(part, measure) for part in bracketed + endings)), ""):
        return unit
    if measure in ("cd4", "ki67") and (_PERCENT.search(text) or "freq" in text):
        return "%"
    return next((part for part in bracketed if "/" in part and "#" not in part), "")


def is_unit_of(measure: str, unit: str) -> bool:
    if measure == "dose":
        return bool(units.micrograms_per_kg(unit) or units.micrograms(unit))
    if measure == "weight":
        return bool(units.kilograms(unit))
    return bool(units.cells_per_microlitre(unit)) or units.is_percent(unit)


def _as_unit(text: str, measure: str) -> str | None:
    """Return the unit that a heading spells without its slash, as in `dose_ug_kg`."""
    text = text.strip("()[] ")
    if re.fullmatch(r"%|pct|perc(ent(age)?)?", text):
        return "%" if measure in ("cd4", "ki67") else None
    slashed = re.sub(r"[ _]*per[ _]*|[ _]+|(?<=g)(?=kg)", "/", text)
    spellings = (text, slashed, f"/{slashed}")
    return next((u for u in spellings if is_unit_of(measure, u) and not units.is_percent(u)), None)
