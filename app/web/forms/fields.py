"""From typed text to an input model, and back. A field's name is its dotted path in the model."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import FieldError, InvalidInput
from app.parsing import Unreadable, read_date, read_number
from app.planning.wording import short_date
from app.web.forms.state import Form

Model = TypeVar("Model", bound=BaseModel)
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


def _small_number(text: str) -> float:
    """A rate is never in the thousands, so in 1,250 the comma is a decimal mark."""
    return read_number(text, decimal="comma" if "," in text else "point")


def _large_number(text: str) -> float:
    """Days and counts have no thousandths, so 1,250 and 1.250 are both 1250."""
    number = read_number(text, decimal="point" if "," in text else "comma")
    return int(number) if number.is_integer() else number


def _share(text: str) -> float:
    percent = _small_number(text.removesuffix("%"))
    if not 1 <= percent <= 99:
        raise Unreadable("Must be between 1 and 99%.")
    return round(percent / 100, 10)


def date_in(timezone: str) -> Field:
    """A date, where one typed as an instant in UTC takes its date in `timezone`."""
    return Field(partial(read_date, timezone=timezone))


def rows(name: str, number: int, fields: Fields) -> dict[str, Field]:
    """The fields of a list of up to `number` items. A row left empty is no item."""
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
SMALL_NUMBER = Field(_small_number)
SMALL_NUMBERS = Field(_small_number, many=True)
LARGE_NUMBER = Field(_large_number)
PERCENT = Field(_share, write=lambda share: f"{share * 100:.10g}")


def read_form(form: Form, model: type[Model], fields: Fields) -> Model:
    """Raises InvalidInput with every fault at once, so that one round of mending is enough."""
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
    """A model names an item by its place in the list; the form, by its row's number."""
    item = re.fullmatch(r"(.+)\.(\d+)(\..+)", error.field)
    filled = form.filled_rows(item[1]) if item else []
    if not item or int(item[2]) >= len(filled):
        return error
    return FieldError(f"{item[1]}.{filled[int(item[2])]}{item[3]}", error.message)


def read_both(
    form: Form, first: Callable[[Form], First], second: Callable[[Form], Second]
) -> tuple[First, Second]:
    """Two parts of one form. A fault in the first does not hide those in the second."""
    try:
        head = first(form)
    except InvalidInput:
        with form.catching():
            second(form)
        raise
    return head, second(form)


def read_values(form: Form, fields: Fields) -> tuple[dict[str, Any], list[FieldError]]:
    """Nested values, without those left blank; and the fields that could not be read."""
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
    """Numbered rows become a list, without the gaps of rows left empty."""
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
