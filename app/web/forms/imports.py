"""The preview's form. Each control's value is the options that choosing it adds, as JSON."""

import json
from typing import Any, NamedTuple

from app.imports.options import MEASURES, ROLE_NAMES, ImportOptions, parse_options
from app.imports.report import ImportReport
from app.web.forms.state import Form

_MOST_SETTINGS = 300
_SHEET_CHOICES = {"read": "Read", "ignore": "Not read"}
_DATE_ORDERS = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}
_DECIMAL_MARKS = {"point": "Point (0.35)", "comma": "Comma (0,35)"}


class Control(NamedTuple):
    name: str
    label: str
    choices: list[tuple[str, str]]


def question_controls(report: ImportReport) -> list[Control]:
    return [
        Control(
            f"answer-{number}",
            question.text,
            [(json.dumps(choice.options), choice.label) for choice in question.choices],
        )
        for number, question in enumerate(report.questions)
    ]


def setting_controls(report: ImportReport, given: ImportOptions) -> dict[str, list[Control]]:
    """By heading: how the file was read, with the means to change it."""
    mapping = report.mapping
    tests = {role: ROLE_NAMES[role] for role in ("ignore", *MEASURES)}
    columns = {name: name for name in mapping.columns}
    groups = {
        "Sheets": _named("sheets", mapping.sheets, _SHEET_CHOICES),
        "Units": [
            control
            for unit in report.open_units
            for control in _named("units", {unit.name: unit.unit}, {u: u for u in unit.choices})
        ],
        "Dates and numbers": [
            _control(
                "Order in dates like 03/04/2026", given.date_order, _DATE_ORDERS, "date_order"
            ),
            _control("Decimal mark", given.decimal, _DECIMAL_MARKS, "decimal"),
            *_named("dates", mapping.dates, columns, label="Date of {}"),
        ],
        "Tests and drugs": _named("tests", mapping.tests, tests),
        "Columns": _named("columns", mapping.columns, ROLE_NAMES),
    }
    return {
        heading: [
            control._replace(name=f"answer-{group}-{number}")
            for number, control in enumerate(controls)
        ]
        for group, (heading, controls) in enumerate(groups.items())
        if controls
    }


def posted_answers(form: Form) -> list[ImportOptions]:
    texts = (form.text(name) for name in form.names() if name.startswith("answer-"))
    return [parse_options(text) for text in texts if text]


def _named(
    option: str, current: dict[str, Any], choices: dict[str, str], label: str = "{}"
) -> list[Control]:
    used_first = sorted(current, key=lambda name: current[name] == "ignore")[:_MOST_SETTINGS]
    return [_control(label.format(n), current[n], choices, option, n) for n in used_first]


def _control(
    label: str, current: str | None, choices: dict[str, str], option: str, name: str = ""
) -> Control:
    """The present value comes first and adds nothing, so only real changes are kept."""
    others = [
        (json.dumps({option: {name: value} if name else value}), text)
        for value, text in choices.items()
        if value != current
    ]
    present = choices.get(current, current) if current else "As the file has it"
    return Control("", label, [("", present), *others])
