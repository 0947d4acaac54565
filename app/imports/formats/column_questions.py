"""The questions about which column is which: at most one for each role."""

from app.imports.formats import marks
from app.imports.formats.columns import ONE_COLUMN_EACH, Columns
from app.imports.formats.headings import heading_meaning
from app.imports.formats.layouts import SHEET_NAME
from app.imports.formats.names import PERCENTAGE, squeezed
from app.imports.options import MEASURES, QUANTITIES, ROLE_NAMES, Role
from app.imports.questions import Choices
from app.parsing import units
from app.parsing.text import listed, quoted

_MOST_NAMED = 12


def ask_what_is_unclear(columns: Columns) -> bool:
    """Ask which column is which. Returns whether the rows can be read meanwhile."""
    found = columns.found
    for name, meaning in zip(columns.table.names, columns.meanings, strict=True):
        found.taken["columns"][name] = meaning.role
    _note_the_unused(columns)
    doubtful = [role for role in (*QUANTITIES, "test", "value", "unit") if columns.perhaps(role)]
    for role in doubtful:
        _ask_whether(columns, role)
    if not columns.may_hold_values:
        found.lack = "no heading names a CD4 count, Ki67, a dose or a parameter"
        if PERCENTAGE in columns.meanings:
            found.lack = PERCENTAGE.why_ignored.rstrip(".")
        _ask_what_values_are(columns)
    elif not columns.is_long and not columns.having("dose") and not columns.perhaps("dose"):
        _ask_for_doses(columns)
    if not columns.having("subject"):
        among = list(dict.fromkeys(columns.perhaps("subject") + columns.having("ignore")))
        _ask_which(columns, "subject", among, "No heading names the subject.")
    rivals = {role: _rivals(columns, role) for role in (*ONE_COLUMN_EACH, *MEASURES)}
    for role, group in rivals.items():
        if group:
            _ask_which(columns, role, group[:_MOST_NAMED], "Several columns fit.")
    is_unclear = any(rivals.values()) or not columns.having("subject")
    is_unclear = is_unclear or any(map(columns.perhaps, ("test", "value", "unit")))
    return columns.holds_values and not is_unclear


def _ask_whether(columns: Columns, role: str) -> None:
    """Of columns whose heading or values only hint at a role."""
    names = [columns.name(index) for index in columns.perhaps(role)]
    unused, what = dict.fromkeys(names, "ignore"), ROLE_NAMES[role]
    if len(names) == 1:
        roles = (role, *(["dose_status"] if role == "dose" else []), "ignore")
        [index] = columns.perhaps(role)
        held = listed(list(columns.table.profiles[index].values), 3)
        group = columns.table.groups.get(index)
        column = quoted(names[0]) + (f" under {quoted(group)}" if group else "")
        columns.found.ask(
            f"What does the column {column} hold?" + (held and f" It has {held}."),
            [(ROLE_NAMES[each], {"columns": {names[0]: each}}) for each in roles],
        )
        return
    choices: Choices = [(name, {"columns": unused | {name: role}}) for name in names]
    if role in MEASURES:
        choices.append(("All of them", {"columns": dict.fromkeys(names, role)}))
    columns.found.ask(
        f"Which column should be read as “{what}”?",
        [*choices, ("None of them", {"columns": unused})],
    )


def _ask_what_values_are(columns: Columns) -> None:
    choices: Choices = [
        (columns.name(index), {"columns": {columns.name(index): "cd4"}})
        for index in columns.having("value", "ignore")
    ]
    choices += [
        (f"None: {name} holds doses of IL-7", {"columns": {name: "dose"}})
        for name in map(columns.name, columns.having("value"))
    ]
    columns.found.ask(
        "No heading names a CD4 count. Which column should be read as “CD4 count”?",
        choices,
        columns.table.sheet.name,
    )


def _ask_for_doses(columns: Columns) -> None:
    """Injections that are dated or ticked, with no dose, would otherwise vanish unremarked."""
    ticked = [
        index
        for index in columns.having("ignore")
        if heading_meaning(columns.name(index)).might_be == "dose"
        and not columns.is_settled(index)
        and any(map(marks.is_yes, columns.table.profiles[index].values))
    ]
    signs = [columns.name(index) for index in columns.having("dose_date", "dose_status") + ticked]
    signs = [name for name in signs if squeezed(name) != "done"]  # It may be said of a test.
    if signs:
        names = map(columns.name, columns.having("ignore"))
        columns.found.ask(
            f"{quoted(signs[0])} records injections, but no heading names their dose. "
            "Which column holds it?",
            [(name, {"columns": {name: "dose"}}) for name in names if name not in signs]
            + [("None: import no injection", {"columns": dict.fromkeys(signs, "ignore")})],
        )


def _note_the_unused(columns: Columns) -> None:
    options = columns.found.options
    used = {name.casefold() for name in (*options.dates.values(), *options.values)}
    unused = [
        columns.name(index)
        for index in columns.having("ignore")
        if columns.table.headings[index] not in ("", SHEET_NAME)
        and columns.name(index).casefold() not in used
    ]
    if unused:
        columns.found.note(f"Columns not imported: {listed(unused, _MOST_NAMED)}.")


def _rivals(columns: Columns, role: Role) -> list[int]:
    """Columns of which only one can be meant. A count beside its percentage is no rival."""
    group = columns.having(role)
    if role in MEASURES:
        group = [index for index in group if not columns.is_settled(index)]
        forms = {_is_derived_form(columns.meanings[index].unit) for index in group}
        return group if len(forms) < len(group) else []
    if role == "subject" and len(group) == 1 and not columns.is_settled(group[0]):
        group += _other_ids(columns, group[0])
    return group if len(group) > 1 else []


def _other_ids(columns: Columns, chosen: int) -> list[int]:
    """The columns that could as well be the subject id."""
    profiles, is_weak = columns.table.profiles, columns.meanings[chosen].weak
    own = profiles[chosen]
    named = [
        index
        for index in columns.perhaps("subject")
        if profiles[index].values
        and (is_weak or len(profiles[index].values) >= max(len(own.values), 2))
    ]
    return named or [
        index
        for index in columns.having("ignore")
        if is_weak
        and columns.topic(index) == "unknown"
        and not columns.meanings[index].might_be
        and (
            (own.counts_rows and profiles[index].repeats_codes)
            or (
                own.holds_names and len(profiles[index].values) > len(own.values) and index < chosen
            )
        )
    ]


def _ask_which(columns: Columns, role: Role, among: list[int], because: str) -> None:
    others = {columns.name(index): "ignore" for index in among if columns.having(role)}
    choices: Choices = [
        (name, {"columns": others | {name: role}}) for name in map(columns.name, among)
    ]
    if role in MEASURES:
        choices.append(("All of them", {"columns": dict.fromkeys(others, role)}))
    question = f"{because} Which column should be read as “{ROLE_NAMES[role]}”?"
    columns.found.ask(question, choices, columns.table.sheet.name)


def _is_derived_form(unit: str) -> bool:
    """A percentage or a total dose: what a file often gives beside the count or dose itself."""
    return units.is_percent(unit) or bool(units.micrograms(unit))
