"""The form for a plan from known parameters, and the form for a what-if."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from app.errors import InvalidInput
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
    filled_form,
    on_its_row,
    optional,
    read_form,
    read_values,
    rows,
)
from app.web.forms.state import Form
from app.web.forms.studies import MODEL_FIELDS, OBJECTIVE_FIELDS, PROTOCOL_FIELDS, with_holidays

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
    "model": TEXT,
    "population.survival": optional(SMALL_NUMBER),
    **PROTOCOL_FIELDS,
    **OBJECTIVE_FIELDS,
}


def new_plan_form(today: dt.date, example: Example | None) -> Form:
    defaults = {
        "start_date": today,
        "model": "paper" if example else "extended",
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
    return read_form(with_holidays(form), PlanRequest, _PLAN_FIELDS)


def read_sign_off(form: Form) -> SignOffInput:
    return read_form(form, SignOffInput, {"verdict": TEXT, "reason": optional(TEXT)})


def what_if_form(result: PlanResult, objective: Objective) -> Form:
    injections = [injection.model_dump() for injection in result.schedule]
    fields = OBJECTIVE_FIELDS | rows("injections", len(injections), {"date": DATE, "dose": NUMBER})
    return filled_form({"objective": objective.model_dump(), "injections": injections}, fields)


def read_what_if(form: Form, weight_kg: float | None) -> WhatIf:
    row_fields = {"date": DATE, "dose": Field(lambda text: read_dose(text, weight_kg=weight_kg))}
    fields = {
        f"injections.{row}.{key}": field
        for row in form.filled_rows("injections")
        for key, field in row_fields.items()
    }
    values, errors = read_values(form, fields | OBJECTIVE_FIELDS)
    if errors:
        raise InvalidInput(*errors)
    return WhatIf.model_validate({"injections": []} | values)


@contextmanager
def blaming_rows(form: Form) -> Iterator[None]:
    try:
        yield
    except InvalidInput as refusal:
        raise InvalidInput(*(on_its_row(form, error) for error in refusal.errors)) from None
