"""The preview's form. Each control's value is the options that choosing it adds, as JSON."""

import json
from typing import Any, NamedTuple

from app.imports.options import MEASURES, ROLE_NAMES, VERDICT_NAMES, ImportOptions, parse_options
from app.imports.report import Choice, ImportReport
from app.parsing import Unreadable, read_date
from app.web.forms.state import Form

_MOST_SETTINGS = 300
_SHEET_CHOICES = {"read": "Read", "ignore": "Not read"}
_DATE_ORDERS = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}
_DECIMAL_MARKS = {"point": "Point (0.35)", "comma": "Comma (0,35)"}


class Control(NamedTuple):
    name: str
    label: str
    choices: list[tuple[str, str]]
    note: str = ""
    items: "tuple[Control, ...]" = ()
    is_date: bool = False


def question_controls(report: ImportReport) -> list[Control]:
    return [
        Control(
            question.date_option or f"answer-{number}",
            question.text,
            _as_options(question.choices),
            items=tuple(
                Control(
                    f"answer-{number}-item-{index}",
                    item.label,
                    _as_options(item.choices),
                    item.note,
                )
                for index, item in enumerate(question.items)
            ),
            is_date=bool(question.date_option),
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
        "Values beside a count or dose": [
            _control(f"{column}: {value}", verdict, VERDICT_NAMES, "values", column, value)
            for column, verdicts in mapping.values.items()
            for value, verdict in verdicts.items()
        ][:_MOST_SETTINGS],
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
    """An answer for one item comes last, and so overrides the one for all of them."""
    names = sorted((n for n in form.names() if n.startswith("answer-")), key=lambda n: "item" in n)
    answers = [parse_options(text) for text in map(form.text, names) if text]
    try:
        if typed := form.text("day_zero"):
            answers.append(ImportOptions(day_zero=read_date(typed)))
    except Unreadable as error:
        form.errors["day_zero"] = str(error)
    return answers


def _as_options(choices: list[Choice]) -> list[tuple[str, str]]:
    return [(json.dumps(choice.options), choice.label) for choice in choices]


def _named(
    option: str, current: dict[str, Any], choices: dict[str, str], label: str = "{}"
) -> list[Control]:
    used_first = sorted(current, key=lambda name: current[name] == "ignore")[:_MOST_SETTINGS]
    return [_control(label.format(n), current[n], choices, option, n) for n in used_first]


def _control(label: str, current: str | None, choices: dict[str, str], *path: str) -> Control:
    """The present value comes first and adds nothing, so only real changes are kept."""
    others = [
        (json.dumps(_nested(path, value)), text)
        for value, text in choices.items()
        if value != current
    ]
    present = choices.get(current, current) if current else "As the file has it"
    return Control("", label, [("", present), *others])


def _nested(path: tuple[str, ...], value: str) -> Any:
    return {path[0]: _nested(path[1:], value)} if path else value
