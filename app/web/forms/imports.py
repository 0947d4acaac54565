"""The preview's form. Each control's value is the options that choosing it adds, as JSON.

What the preview already shows has the value "", so an untouched form posts no answer.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from app.imports.dates import ORDER_LABELS
from app.imports.options import MEASURES, ROLE_NAMES, VERDICT_NAMES, ImportOptions, parse_options
from app.imports.report import Choice, ImportReport, Question, ShownTable, answers
from app.parsing import Unreadable, read_date
from app.web.forms.state import Form

_MOST_SETTINGS = 300
_DECIMAL_MARKS = {"point": "Point (0.35)", "comma": "Comma (0,35)"}


class Control(NamedTuple):
    label: str
    choices: list[tuple[str, str]]
    note: str = ""


def question_controls(question: Question) -> list[Control]:
    """Return a control for each item of the question, and last the one for all of it."""
    items = [Control(f"“{i.label}”", _offered(i.choices), i.note) for i in question.items]
    return [*items, Control(question.text, _offered(question.choices))]


def column_controls(report: ImportReport, table: ShownTable) -> dict[int, Control]:
    """Return the control above each column that is shown, by the column's position."""
    names = list(table.roles)
    used_first = sorted(range(len(names)), key=lambda index: table.roles[names[index]] == "ignore")
    controls = {}
    for index in sorted(used_first[:_MOST_SETTINGS]):
        name, role = names[index], table.roles[names[index]]
        date = report.mapping.dates.get(name) if role in (*MEASURES, "value") else None
        control = _control(name, role, ROLE_NAMES, "columns", name)
        controls[index] = control._replace(note=f"Dated by “{date}”" if date in names else "")
    return controls


def setting_controls(report: ImportReport) -> dict[str, list[Control]]:
    """Return, by heading, the rest of how the file was read, with the means to change it."""
    mapping, given = report.mapping, report.proposal
    tests = {role: ROLE_NAMES[role] for role in ("ignore", *MEASURES)}
    groups = {
        "Sheets": _named("sheets", mapping.sheets, {"read": "Read", "ignore": "Not read"}),
        "Units": [
            _control(
                each.name, each.unit, {unit: unit for unit in each.choices}, "units", each.name
            )
            for each in report.open_units
        ],
        "Dates and numbers": [
            _control(
                "Order in dates like 03/04/2026",
                given.get("date_order"),
                ORDER_LABELS,
                "date_order",
            ),
            _control("Decimal mark", given.get("decimal"), _DECIMAL_MARKS, "decimal"),
            *_named("dates", mapping.dates, {name: name for name in mapping.columns}, "Date of {}"),
        ],
        "Values beside a count or dose": [
            _control(f"{column}: {value}", verdict, VERDICT_NAMES, "values", column, value)
            for column, verdicts in mapping.values.items()
            for value, verdict in verdicts.items()
        ][:_MOST_SETTINGS],
        "Tests and drugs": _named("tests", mapping.tests, tests),
        "Patient ids": [] if report.tables else _named("columns", mapping.columns, ROLE_NAMES),
    }
    return {heading: controls for heading, controls in groups.items() if controls}


def posted_answers(form: Form) -> list[ImportOptions]:
    """Return the answers. One for a single item comes last, and so overrides one for them all."""
    names = sorted((n for n in form.names() if n.startswith("answer-")), key=lambda n: "item" in n)
    given = [parse_options(text) for text in map(form.text, names) if text]
    try:
        if typed := form.text("day_zero"):
            given.append(ImportOptions(day_zero=read_date(typed)))
    except Unreadable as error:
        form.errors["day_zero"] = str(error)
    return given


def _offered(choices: list[Choice]) -> list[tuple[str, str]]:
    present = [("", choice.label) for choice in choices if choice.proposed] or [("", "Choose…")]
    return present + [
        (json.dumps(each.options), each.label) for each in choices if not each.proposed
    ]


def _named(
    option: str, current: Mapping[str, str], choices: dict[str, str], label: str = "{}"
) -> list[Control]:
    used_first = sorted(current, key=lambda name: current[name] == "ignore")[:_MOST_SETTINGS]
    return [_control(label.format(n), current[n], choices, option, n) for n in used_first]


def _control(label: str, current: str | None, choices: Mapping[Any, str], *path: str) -> Control:
    others = {key: text for key, text in choices.items() if key != current}
    offered = [(json.dumps(options), text) for text, options in answers(others, *path)]
    present = choices.get(current, current) if current else "As the file has it"
    return Control(label, [("", present), *offered])
