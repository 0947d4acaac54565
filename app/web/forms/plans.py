"""The form for a plan from known parameters, and the form for a what-if."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from app import clock
from app.errors import InvalidInput
from app.parsing import read_dose, read_weight
from app.planning.request import Objective, PlanRequest, StudySettings
from app.planning.result import PlanResult
from app.planning.whatif import WhatIf
from app.studies.places import public_holidays, regions
from app.web.forms.fields import (
    DATE,
    DATES,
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
    setting_fields,
)
from app.web.forms.state import Form
from app.web.forms.studies import PLAN_SETTINGS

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
    **setting_fields("estimated", "own"),
}
_PLAN_FIELDS = {
    "label": optional(TEXT),
    **PATIENT_FIELDS,
    "start_date": DATE,
    "parameters.lambda": SMALL_NUMBER,
    "parameters.rho": SMALL_NUMBER,
    "initial.resting": optional(NUMBER),
    "initial.proliferating": optional(NUMBER),
    **PLAN_SETTINGS,
}
_OBJECTIVE_FIELDS = {name: field for name, field in PLAN_SETTINGS.items() if "objective." in name}


def new_plan_form(today: dt.date, example: Example | None) -> Form:
    defaults = StudySettings(model="paper" if example else "extended").model_dump()
    defaults["start_date"] = today
    return filled_form(defaults | (_EXAMPLES[example] if example else {}), _PLAN_FIELDS)


def copied_plan_form(request: PlanRequest) -> Form | None:
    """Return None if the request holds more than the form does, so that nothing is dropped."""
    form = filled_form(request.model_dump(), _PLAN_FIELDS)
    try:
        copy = read_plan_request(form)
    except InvalidInput:
        return None
    return form if copy.start_date and copy.dated(copy.start_date) == request else None


def read_plan_request(form: Form) -> PlanRequest:
    """Read the request. It has no site, so the chosen public holidays join its closed dates."""
    if region := form.text("holidays"):
        if region not in regions():
            raise InvalidInput.at("holidays", "Choose a country or a region from the list.")
        added = DATES.write(public_holidays(region, clock.today()))
        name = "protocol.closed_dates"
        form = form.with_text(name, f"{form.text(name)}\n{added}")
    return read_form(form, PlanRequest, _PLAN_FIELDS)


def what_if_form(result: PlanResult, objective: Objective) -> Form:
    injections = [injection.model_dump() for injection in result.schedule]
    fields = _OBJECTIVE_FIELDS | rows("injections", len(injections), {"date": DATE, "dose": NUMBER})
    return filled_form({"objective": objective.model_dump(), "injections": injections}, fields)


def read_what_if(form: Form, weight_kg: float | None) -> WhatIf:
    row_fields = {"date": DATE, "dose": Field(lambda text: read_dose(text, weight_kg=weight_kg))}
    fields = {
        f"injections.{row}.{key}": field
        for row in form.filled_rows("injections")
        for key, field in row_fields.items()
    }
    values, errors = read_values(form, fields | _OBJECTIVE_FIELDS)
    if errors:
        raise InvalidInput(*errors)
    return WhatIf.model_validate({"injections": []} | values)


@contextmanager
def blaming_rows(form: Form) -> Iterator[None]:
    """Move the errors of a list's items to the form's rows that hold them."""
    try:
        yield
    except InvalidInput as refusal:
        raise InvalidInput(*(on_its_row(form, error) for error in refusal.errors)) from None
