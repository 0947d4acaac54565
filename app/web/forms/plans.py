"""The form for a plan from known parameters, and the form for a what-if."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from app.errors import FieldError, InvalidInput
from app.parsing import read_dose, read_weight
from app.planning.questions import WhatIf
from app.planning.request import Objective, PlanRequest, Protocol
from app.planning.result import PlanResult
from app.plans.schemas import SignOffInput
from app.web.forms.fields import (
    DATE,
    NUMBER,
    SMALL_NUMBER,
    TEXT,
    Field,
    as_typed,
    filled_form,
    optional,
    read_form,
    read_values,
)
from app.web.forms.state import Form
from app.web.forms.studies import MODEL_FIELDS, OBJECTIVE_FIELDS, PROTOCOL_FIELDS

Example = Literal["a", "b"]
_EXAMPLES: dict[Example, dict[str, Any]] = {
    "a": {
        "label": "Patient A (simulated)",
        "weight_kg": 70,
        "parameters": {"lambda": 2.55, "rho": 2.06},
        "initial": {"resting": 332, "proliferating": 8},
    },
    "b": {
        "label": "Patient B (simulated)",
        "weight_kg": 70,
        "parameters": {"lambda": 1.86, "rho": 1.1},
        "initial": {"resting": 187, "proliferating": 8},
    },
}
PATIENT_FIELDS = {
    "weight_kg": optional(Field(read_weight)),
    "start_date": optional(DATE),
    **{f"parameters.{name}": optional(field) for name, field in MODEL_FIELDS.items()},
}
_PLAN_FIELDS = {
    "label": optional(TEXT),
    **PATIENT_FIELDS,
    "start_date": DATE,
    "parameters.lambda": SMALL_NUMBER,
    "parameters.rho": SMALL_NUMBER,
    "initial.resting": optional(NUMBER),
    "initial.proliferating": optional(NUMBER),
    **PROTOCOL_FIELDS,
    **OBJECTIVE_FIELDS,
}
_ROW = re.compile(r"injections\.(\d{1,4})\.(date|dose)")


def new_plan_form(today: dt.date, example: Example | None) -> Form:
    defaults = {
        "start_date": today,
        "protocol": Protocol().model_dump(),
        "objective": Objective().model_dump(),
    }
    return filled_form(defaults | (_EXAMPLES[example] if example else {}), _PLAN_FIELDS)


def copied_plan_form(request: PlanRequest) -> Form | None:
    """None if the request holds more than the form does, so that no input is dropped unseen."""
    form = filled_form(request.model_dump(), _PLAN_FIELDS)
    with form.catching():
        copy = read_plan_request(form)
        if copy.start_date and copy.dated(copy.start_date) == request:
            return form
    return None


def read_plan_request(form: Form) -> PlanRequest:
    return read_form(form, PlanRequest, _PLAN_FIELDS)


def read_sign_off(form: Form) -> SignOffInput:
    return read_form(form, SignOffInput, {"verdict": TEXT, "reason": optional(TEXT)})


def what_if_form(result: PlanResult, objective: Objective) -> Form:
    typed = {f"objective.{name}": value for name, value in objective.model_dump().items()}
    for row, injection in enumerate(result.schedule):
        typed |= {
            f"injections.{row}.date": injection.date,
            f"injections.{row}.dose": injection.dose,
        }
    return Form({name: as_typed(value) for name, value in typed.items()})


def what_if_rows(form: Form) -> list[int]:
    """The numbers of the rows that hold something. Removed rows leave gaps."""
    matches = (_ROW.fullmatch(name) for name in form.names() if form.text(name))
    return sorted({int(match[1]) for match in matches if match})


def read_what_if(form: Form, weight_kg: float | None) -> WhatIf:
    rows = what_if_rows(form)
    row_fields = {"date": DATE, "dose": Field(lambda text: read_dose(text, weight_kg=weight_kg))}
    fields = {f"injections.{row}.{key}": field for row in rows for key, field in row_fields.items()}
    values, errors = read_values(form, fields | OBJECTIVE_FIELDS)
    if errors:
        raise InvalidInput(*errors)
    return WhatIf.model_validate(values | {"injections": [*values.get("injections", {}).values()]})


@contextmanager
def blaming_rows(form: Form) -> Iterator[None]:
    """The planner names an injection by its place in the list; the form, by its row's number."""
    try:
        yield
    except InvalidInput as refusal:
        rows = what_if_rows(form)

        def renumbered(error: FieldError) -> FieldError:
            field = _ROW.sub(lambda m: f"injections.{rows[int(m[1])]}.{m[2]}", error.field)
            return FieldError(field, error.message)

        raise InvalidInput(*map(renumbered, refusal.errors)) from None
