"""From typed text to an input model, and back. A field's name is its dotted path in the model."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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


TEXT = Field(str)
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
        raise InvalidInput(*errors, *InvalidInput.from_pydantic(error.errors()).errors) from None
    if errors:
        raise InvalidInput(*errors)
    return built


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
    return values, errors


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
            value = None if value is None else value.get(key)
        if value is not None:
            typed += [(name, field.write(item)) for item in (value if field.many else [value])]
    return Form(typed, prefix=prefix)
