"""A patient's undated values: estimated parameters, and a weight with no date."""

from typing import Any

from pydantic import ValidationError

from app.errors import FieldError, InvalidInput
from app.imports.findings import Extraction, Finding
from app.imports.revisions import Value
from app.patients.schemas import PatientDetails

_BETAS = ("beta1", "beta2", "beta3")


def agreed(found: Extraction, values: list[Value]) -> list[Value]:
    """The one value that a patient may have, or none if the file gives several."""
    if len({value.number for value in values}) < 2:
        return values[:1]
    for value in values:
        message = "The file gives this patient different values, and none is the latest."
        found.judge("conflict", value.origin, message)
    return []


def details_of(
    found: Extraction, given: dict[str, list[Value]], is_whole: bool
) -> tuple[PatientDetails, tuple[Finding, ...]] | None:
    """Half of a patient's estimate, mixed with the population's other half, would mislead."""
    chosen = {name: own[0] for name, values in given.items() if (own := agreed(found, values))}
    origins = {name: value.origin for name, value in chosen.items()}
    if not is_whole or len(chosen) < sum(map(bool, given.values())):
        for origin in origins.values():
            found.refuse(origin, "Another of this patient's values cannot be used.")
    elif chosen:
        try:
            return _as_details({n: v.number for n, v in chosen.items()}), tuple(origins.values())
        except ValidationError as error:
            fault = first_fault(error)
            blamed = [o for name, o in origins.items() if f".{name[:4]}" in f".{fault.field}"]
            found.refuse((blamed or [*origins.values()])[0], fault.message)
    return None


def first_fault(error: ValidationError) -> FieldError:
    return InvalidInput.from_pydantic(error.errors()).errors[0]


def _as_details(numbers: dict[str, float]) -> PatientDetails:
    details: dict[str, Any] = {"weight_kg": numbers.pop("weight")} if "weight" in numbers else {}
    betas = [numbers.pop(name, None) for name in _BETAS]
    while betas and betas[-1] is None:
        betas.pop()
    if parameters := numbers | ({"beta": betas} if betas else {}):
        details["parameters"] = parameters
    return PatientDetails.model_validate(details)
