"""Rows that name their test or drug: which of them are ours."""

from collections.abc import Callable

from app.imports.findings import Extraction
from app.imports.formats.names import Meaning, unit_in_name
from app.imports.options import MEASURES, ROLE_NAMES
from app.parsing.text import quoted

UNNAMED = "No test or drug is named, so this could be anything."
NO_DOSE = "An injection is recorded, but not its dose. Left out, it would count as not given."
SPANS_DAYS = "This spans several days, so it may be several injections. Give each its own date."
_MOST_NAMES_LISTED = 300


def settle_test(found: Extraction, name: str, recognise: Callable[[str], Meaning]) -> Meaning:
    """What the mapping or the name says. A doubtful name gets a question and is not used."""
    meaning = recognise(name)
    if role := found.settled("tests", name):
        meaning = Meaning(role, unit_in_name(name, role))
    elif meaning.might_be and name:
        ask_of_test(found, name, meaning.might_be)
    listed = found.taken["tests"]
    if name and (role or meaning.role != "ignore" or len(listed) < _MOST_NAMES_LISTED):
        listed[name] = meaning.role
    if meaning.role == "ignore" and not meaning.why_ignored:
        reason = f"{quoted(name)} is not a CD4 count, Ki67, a weight or a dose of IL-7."
        return meaning._replace(why_ignored=reason if name else UNNAMED)
    return meaning


def ask_of_test(found: Extraction, name: str, likeliest: str) -> None:
    others = [] if likeliest == "dose" else [role for role in MEASURES if role != likeliest]
    found.ask_of_each(
        "The file names {}. Which of these is "
        + ("an injection of IL-7?" if likeliest == "dose" else f"“{ROLE_NAMES[likeliest]}”?"),
        name,
        [
            (ROLE_NAMES[likeliest], {"tests": {name: likeliest}}),
            ("Something else: skip it", {"tests": {name: "ignore"}}),
            *((ROLE_NAMES[role], {"tests": {name: role}}) for role in others),
        ],
    )


def pass_over(found: Extraction, why: str, sheet: str, column: str, row: int) -> None:
    """Another test or drug is skipped. A nameless one may be ours, and is refused."""
    found.notice("refused" if why == UNNAMED else "skipped", why, sheet, column, row)
