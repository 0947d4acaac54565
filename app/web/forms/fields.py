"""From typed text to an input model, and back. A field's name is its dotted path in the model."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError

from app.errors import FieldError, InvalidInput
from app.parsing import Unreadable, read_date, read_dose, read_number
from app.parsing.numbers import read_small_number
from app.planning.fields import Model
from app.planning.settings import DAYS_IN_MONTH, SettingField, in_groups, whole_months
from app.planning.wording import days_text, short_date
from app.web.forms.state import Form

First = TypeVar("First")
Second = TypeVar("Second")


def as_typed(value: object) -> str:
    if isinstance(value, dt.date):
        return short_date(value)
    if not isinstance(value, float):
        return str(value)
    # Every digit is kept, so that saving a form untouched changes nothing. Three decimals get a
    # fourth, or they could be read as thousands.
    return re.sub(r"^([1-9]\d{0,2}\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))


@dataclass(frozen=True)
class Field:
    read: Callable[[str], object]
    write: Callable[[Any], str] = as_typed
    required: bool = True
    many: bool = False
    """Several boxes of one name make a list."""


Fields = Mapping[str, Field]


def optional(field: Field) -> Field:
    return replace(field, required=False)


def _large_number(text: str) -> float:
    """Read days or a count. They have no thousandths, so 1,250 and 1.250 are both 1250."""
    number = read_number(text, decimal="point" if "," in text else "comma")
    return int(number) if number.is_integer() else number


def _share(text: str, bounds: tuple[float, float]) -> float:
    share, (low, high) = round(read_small_number(text.removesuffix("%")) / 100, 10), bounds
    if not low <= share <= high:
        raise Unreadable(f"Must be between {low * 100:g} and {high:.0%}.")
    return share


def _days(text: str, most: float) -> float:
    """Read days, weeks, months or years. Ask for the unit if a bare number could be months."""
    found = re.fullmatch(r"([\d.,\s]*\d)\s*(?:(day|week|month|year)s?)?", text, re.IGNORECASE)
    if not found:
        raise Unreadable("Write a number and its unit, such as 70 days, 10 weeks or 24 months.")
    number, unit = _large_number(found[1]), (found[2] or "").lower()
    if not unit and number * DAYS_IN_MONTH <= most:
        raise Unreadable(f"Add the unit: {number:g} days, {number:g} weeks or {number:g} months.")
    days = {"week": 7, "month": DAYS_IN_MONTH, "year": 12 * DAYS_IN_MONTH}.get(unit)
    return int(number * days) if days else number


def date_in(timezone: str) -> Field:
    """Return a date field in which an instant in UTC takes its date in `timezone`."""
    return Field(partial(read_date, timezone=timezone))


def rows(name: str, number: int, fields: Fields) -> dict[str, Field]:
    """Return the fields of a list of up to `number` items. A row left empty is no item."""
    return {
        f"{name}.{row}.{key}": optional(field)
        for row in range(number)
        for key, field in fields.items()
    }


TEXT = Field(str)
DATES = Field(
    lambda text: [read_date(line) for line in re.split(r"[\r\n;]+", text) if line.strip()],
    lambda dates: "\n".join(map(short_date, dates)),
    required=False,
)
DATE = Field(read_date)
NUMBER = Field(read_number)
SMALL_NUMBER = Field(read_small_number)
LARGE_NUMBER = Field(_large_number)
WEEKDAYS = Field(str, required=False, many=True)


def setting_fields(*groups: str, prefix: str = "") -> dict[str, Field]:
    """Return the form's fields for the settings that are declared in these groups."""
    fields: dict[str, Field] = {}
    for each in in_groups(*groups):
        if each.columns:
            columns = {column.path: _field_for(column) for column in each.columns}
            fields |= rows(prefix + each.path, each.max_length, columns)
        else:
            fields[prefix + each.path] = replace(_field_for(each), required=not each.is_optional)
    return fields


def _field_for(each: SettingField) -> Field:
    bounds = each.setting.bounds or (0, 0)
    return {
        # A number that may be in the thousands is asked about if it is written like 1,250.
        "number": NUMBER if bounds[1] >= 1_000 else SMALL_NUMBER,
        "count": LARGE_NUMBER,
        "duration": Field(
            partial(_days, most=bounds[1]),
            lambda days: f"{months} months" if (months := whole_months(days)) else days_text(days),
        ),
        "percent": Field(partial(_share, bounds=bounds), lambda share: f"{share * 100:.10g}"),
        "choice": LARGE_NUMBER if each.setting.bounds else TEXT,
        "doses": Field(read_dose, many=True),
        "effects": Field(read_small_number, many=True),
        "weekdays": WEEKDAYS,
        "dates": DATES,
        "lines": Field(lambda text: [x for x in text.splitlines() if x.strip()], "\n".join),
    }[each.setting.kind]


def read_form(form: Form, model: type[Model], fields: Fields) -> Model:
    """Build the model, or raise InvalidInput with every fault at once."""
    values, errors = read_values(form, fields)
    try:
        built = model.model_validate(values)
    except ValidationError as error:
        found = InvalidInput.from_pydantic(error.errors()).errors
        raise InvalidInput(*errors, *(on_its_row(form, each) for each in found)) from None
    if errors:
        raise InvalidInput(*errors)
    return built


def on_its_row(form: Form, error: FieldError) -> FieldError:
    """Move an error from an item's place in its list to the form's row that holds the item."""
    item = re.fullmatch(r"(.+)\.(\d+)(\..+)", error.field)
    filled = form.filled_rows(item[1]) if item else []
    if not item or int(item[2]) >= len(filled):
        return error
    return FieldError(f"{item[1]}.{filled[int(item[2])]}{item[3]}", error.message)


def read_both(
    form: Form, first: Callable[[Form], First], second: Callable[[Form], Second]
) -> tuple[First, Second]:
    """Read two parts of one form. A fault in the first does not hide those in the second."""
    try:
        head = first(form)
    except InvalidInput:
        try:
            second(form)
        except InvalidInput as refusal:
            form.blame(refusal.errors)
        raise
    return head, second(form)


def read_values(form: Form, fields: Fields) -> tuple[dict[str, Any], list[FieldError]]:
    """Return the nested values that are not blank, and the fields that could not be read."""
    values: dict[str, Any] = {}
    errors = []
    for name, field in fields.items():
        try:
            value = _read(form.texts(name), field)
        except Unreadable as error:
            errors.append(FieldError(name, str(error)))
            continue
        if value is not None:
            *parents, key = name.split(".")
            branch = values
            for parent in parents:
                branch = branch.setdefault(parent, {})
            branch[key] = value
    return _with_lists(values), errors


def _with_lists(value: Any) -> Any:
    """Turn numbered rows into a list, without the rows that were left empty."""
    if not isinstance(value, dict):
        return value
    if value and all(key.isdigit() for key in value):
        return list(value.values())
    return {key: _with_lists(part) for key, part in value.items()}


def _read(texts: list[str], field: Field) -> object:
    filled = [text for text in texts if text]
    if not filled:
        if field.required:
            raise Unreadable("This is required.")
        return None
    if filled != texts[: len(filled)]:
        raise Unreadable("Fill in the boxes from the first, without a gap.")
    return [field.read(text) for text in filled] if field.many else field.read(filled[0])


def filled_form(values: Mapping[str, Any], fields: Fields, *, prefix: str = "") -> Form:
    typed = []
    for name, field in fields.items():
        value: Any = values
        for key in name.split("."):
            parts = dict(enumerate(value)) if isinstance(value, list) else value or {}
            value = parts.get(int(key) if key.isdigit() else key)
        if value is not None:
            typed += [(name, field.write(item)) for item in (value if field.many else [value])]
    return Form(typed, prefix=prefix)
