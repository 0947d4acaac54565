"""Rows that name their test or drug: which of them are ours."""

import re

from app.imports.findings import Extraction
from app.imports.options import MEASURES, ROLE_NAMES
from app.imports.vocabulary.headings import topic_of
from app.imports.vocabulary.names import Meaning, is_unit_of, names_il7, plain, unit_in_name
from app.parsing import units
from app.parsing.text import quoted

_UNNAMED = "No test or drug is named, so this could be anything."
_MOST_NAMES_LISTED = 300
_BLINDED = re.compile(r"placebo|blind|study|\bi?mp\b|investigational")
_SUBSET = re.compile(r"cd.?(?!3\b|4\b|45\b)\d|hla|ccr|activ")


def settle_name(found: Extraction, name: str, meaning: Meaning, unit: str | None = None) -> Meaning:
    """Return what the mapping says of a name, or else what is proposed. `unit` is a test's."""
    if role := found.settled("tests", name):
        meaning = Meaning(role, unit_in_name(name, role))
    elif name and (likely := meaning.might_be) and likely != "weight":
        unit = unit or unit_in_name(name, likely)
        is_count = is_unit_of(likely, unit) and (likely == "ki67" or not units.is_percent(unit))
        is_count &= not _SUBSET.search(plain(name))
        is_ours = not meaning.weak if likely == "dose" else is_count
        found.unclear_tests[name] = likely, is_ours
        meaning = Meaning(likely, unit_in_name(name, likely)) if is_ours else meaning
    elif name and meaning == Meaning() and (unit == "" or units.cells_per_microlitre(unit or "")):
        found.other_tests |= {name: None} if topic_of(name).kind == "unknown" else {}
    listed = found.taken["tests"]
    if name and (role or meaning.role != "ignore" or len(listed) < _MOST_NAMES_LISTED):
        listed[name] = meaning.role
    if meaning.role == "ignore" and not meaning.why_ignored:
        reason = f"{quoted(name)} is not a CD4 count, Ki67, a weight or a dose of IL-7."
        return meaning._replace(why_ignored=reason if name else _UNNAMED)
    return meaning


def ask_about_tests(found: Extraction) -> None:
    """Ask about the unclear names. One is proposed as something else only if ours is there too."""
    present, unclear = set(found.taken["tests"].values()), found.unclear_tests
    if not {"cd4", "ki67"} & (present | {likely for likely, _ in unclear.values()}):
        unclear |= dict.fromkeys(found.other_tests, ("cd4", False))
    labels = ROLE_NAMES | {"ignore": "Something else: skip it"}
    for name, (likely, is_ours) in unclear.items():
        roles = dict.fromkeys((likely, "ignore", *(() if likely == "dose" else MEASURES)))
        choices = [(labels[role], {"tests": {name: role}}) for role in roles]
        is_other = likely in present and not (names_il7(name) or _BLINDED.search(plain(name)))
        text = f"The file names {{}}. Should this be read as “{ROLE_NAMES[likely]}”?"
        found.ask(text, choices, 0 if is_ours else 1 if is_other else None, item=name)


def pass_over(found: Extraction, why: str, sheet: str, column: str, row: int) -> None:
    """Skip another test or drug. A nameless one may be ours, and is refused."""
    found.notice("refused" if why == _UNNAMED else "skipped", why, sheet, column, row)
