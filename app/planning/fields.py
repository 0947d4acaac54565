"""Field types with their limits, and the way in which a setting is declared."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from app.errors import InvalidInput

Model = TypeVar("Model", bound=BaseModel)

MAX_DOSE = 60
DOSE_TOLERANCE = 0.02
"""A recorded dose this close to a protocol dose is that dose, since totals in µg are rounded."""
MAX_CD4 = 10_000
MAX_HISTORY_ROWS = 2_000
EARLIEST_DATE = dt.date(1980, 1, 1)
LATEST_DATE = dt.date(2199, 12, 31)


class Input(BaseModel):
    """A model of input from outside. Unknown keys and non-finite numbers are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


def with_examples(*bodies: object) -> ConfigDict:
    """Return a `model_config` that shows these bodies in the OpenAPI document."""
    return ConfigDict(json_schema_extra=lambda schema: schema.update(examples=list(bodies)))


def validated(model: type[Model], values: object) -> Model:
    """Build a model outside FastAPI, with the same field errors as the API gives."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InvalidInput.from_pydantic(error.errors()) from None


def merge_patch(kept: dict[str, Any], patch: dict[str, Any]) -> dict[str, Any]:
    """Apply a JSON merge patch. A part that is null is dropped, and so takes its defaults."""
    merged = kept | patch
    for name, value in patch.items():
        if isinstance(kept.get(name), dict):
            merged[name] = {} if value is None else merge_patch(kept[name], value)
    return merged


def limited(low: float, high: float, unit: str = "") -> Any:
    """Return the metadata of a JSON number in a range: `Annotated[float, *limited(0, 1)]`."""

    def check(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            raise ValueError(f"Must be between {low:,.10g} and {high:,.10g} {unit}".rstrip() + ".")
        return value

    return _number(check, minimum=low, maximum=high)


def _number(check: Callable[[Any], object], **published: Any) -> Any:
    """Return the metadata of a JSON number whose bounds `check` enforces, in its own words."""
    return Field(strict=True, json_schema_extra=published), AfterValidator(check)


NumberKind = Literal["number", "count", "duration", "percent"]
ListKind = Literal["doses", "effects", "weekdays", "dates", "lines", "rows"]


@dataclass(frozen=True)
class Setting:
    """How a field is shown to people. Its help text is the field's docstring.

    Args:
        group: The part of a form in which it appears.
        bounds: The range of a number. It is checked, and published in the JSON schema.
        kind: How it is typed and written. A `count` has no thousandths, so 1.250 is 1250.
        empty: What is written when it has no value.
        options: The words for each value of a `choice`.
    """

    group: str
    label: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    kind: NumberKind | ListKind | Literal["choice"] = "number"
    empty: str = "None"
    options: dict[Any, str] | None = None
    help: str | None = None

    def field(self, default: object, **constraints: Any) -> Any:
        """Return a pydantic field that carries this declaration."""
        metadata: list[object] = [self]
        if self.bounds:
            schema, check = limited(*self.bounds, self.unit)
            constraints |= {"strict": True, "json_schema_extra": schema.json_schema_extra}
            metadata.append(check)
        field: Any = Field(default, **constraints)
        field.metadata += metadata
        return field


def _calendar_date(value: object) -> dt.date:
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d($|[T ])", value):
        try:
            value = dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError("There is no such date or time in the calendar.") from None
    if isinstance(value, dt.datetime):
        # The date as written is the clinic's own; converting to UTC could move it by a day.
        value = value.date()
    if not isinstance(value, dt.date):
        raise ValueError("Must be a full date, written like 2027-01-04.")
    if not EARLIEST_DATE <= value <= LATEST_DATE:
        raise ValueError(f"The year must be between {EARLIEST_DATE.year} and {LATEST_DATE.year}.")
    return value


def _cd4(value: float) -> float:
    if 0 < value < 1:
        raise ValueError(
            f"{value:g} looks like a count in 10^9/L, which would be {value * 1000:g} cells/µL. "
            f"Give 1 to {MAX_CD4:,} cells/µL."
        )
    if not 1 <= value <= MAX_CD4:
        raise ValueError(f"Must be between 1 and {MAX_CD4:,} cells/µL.")
    return value


def _dose(value: float) -> float:
    if not 0 < value <= MAX_DOSE:
        hint = f" {value:,g} looks like a total in µg." if value > 2 * MAX_DOSE else ""
        raise ValueError(f"A dose must be above 0 and at most {MAX_DOSE} µg/kg.{hint}")
    return value


def printable(text: str) -> str:
    """Refuse control characters, which no database, header or PDF keeps faithfully."""
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("Must be one line of text, without control characters.")
    return text


CalendarDate = Annotated[dt.date, BeforeValidator(_calendar_date)]
Cd4 = Annotated[float, *_number(_cd4, minimum=1, maximum=MAX_CD4)]
Cells = Annotated[float, *limited(0, MAX_CD4, "cells/µL")]
Dose = Annotated[float, *_number(_dose, exclusiveMinimum=0, maximum=MAX_DOSE)]
WeightKg = Annotated[float, *limited(20, 300, "kg")]
Label = Annotated[str, Field(max_length=200), AfterValidator(printable)]
