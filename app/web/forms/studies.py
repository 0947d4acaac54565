"""A study's form. A plan outside any study shares its protocol and objective fields."""

from app import clock
from app.errors import InvalidInput
from app.parsing import read_dose
from app.planning.fields import Input
from app.planning.parameters import LogSds, Population
from app.planning.request import Objective, Protocol
from app.studies.holidays import countries, public_holidays
from app.studies.schemas import NewStudy, StudyChange, StudyView
from app.web.forms.fields import (
    DATES,
    LARGE_NUMBER,
    NUMBER,
    PERCENT,
    SMALL_NUMBER,
    SMALL_NUMBERS,
    TEXT,
    Field,
    filled_form,
    optional,
    read_form,
    rows,
)
from app.web.forms.state import Form

PROTOCOL_FIELDS = {
    "protocol.doses": Field(read_dose, many=True),
    "protocol.injections_per_cycle": LARGE_NUMBER,
    "protocol.min_cycle_gap_days": LARGE_NUMBER,
    "protocol.horizon_days": LARGE_NUMBER,
    "protocol.threshold": LARGE_NUMBER,
    "protocol.clinic_weekdays": Field(str, required=False, many=True),
    "protocol.closed_dates": DATES,
    "protocol.max_cd4": optional(LARGE_NUMBER),
    "protocol.result_delay_days": LARGE_NUMBER,
    **rows("protocol.cycle_limits", 4, {"cycles": LARGE_NUMBER, "days": LARGE_NUMBER}),
}
OBJECTIVE_FIELDS = {
    "objective.days_per_injection": NUMBER,
    "objective.dose_penalty": SMALL_NUMBER,
    "objective.discount": SMALL_NUMBER,
    "objective.shortfall_weight": optional(SMALL_NUMBER),
    "objective.visit_cost": optional(SMALL_NUMBER),
}
MODEL_FIELDS = {
    **dict.fromkeys(("lambda", "rho", "pi", "mu_r", "mu_p", "eta"), SMALL_NUMBER),
    "beta": SMALL_NUMBERS,
}
_STUDY_FIELDS = {
    "code": TEXT,
    "name": TEXT,
    "timezone": TEXT,
    "model": TEXT,
    **PROTOCOL_FIELDS,
    "protocol.start_risk": PERCENT,
    "protocol.visit_window_days": LARGE_NUMBER,
    **OBJECTIVE_FIELDS,
    **{f"population.{name}": field for name, field in MODEL_FIELDS.items()},
    "population.survival": optional(SMALL_NUMBER),
    "population.count_error_sd": SMALL_NUMBER,
    **{f"population.log_sd.{name}": SMALL_NUMBER for name in LogSds().model_dump()},
}


class ChangeNote(Input):
    """Goes with a change: the version that was on the screen, and why it is changed."""

    version: int
    reason: str


def read_change_note(form: Form) -> ChangeNote:
    return read_form(form, ChangeNote, {"version": LARGE_NUMBER, "reason": TEXT})


def new_study_form() -> Form:
    defaults = {"protocol": Protocol(), "objective": Objective(), "population": Population()}
    return filled_form(
        {"model": "extended"} | {part: model.model_dump() for part, model in defaults.items()},
        _STUDY_FIELDS,
    )


def settings_form(study: StudyView) -> Form:
    return filled_form(study.model_dump(), _STUDY_FIELDS | {"version": TEXT})


def read_new_study(form: Form) -> NewStudy:
    return read_form(with_holidays(form), NewStudy, _STUDY_FIELDS)


def read_study_change(form: Form) -> StudyChange:
    """With just the form's own keys set: an emptied box clears, and all else is kept."""
    shown = {".".join(name.split(".")[:2]) for name in _STUDY_FIELDS}
    values = read_new_study(form).model_dump(exclude={"code"})
    for part in ("protocol", "objective", "population"):
        values[part] = {
            key: value for key, value in values[part].items() if f"{part}.{key}" in shown
        }
    return StudyChange.model_validate(values)


def with_holidays(form: Form) -> Form:
    """The form with the chosen country's public holidays among its closed dates."""
    if not (country := form.text("holidays")):
        return form
    if country not in countries():
        raise InvalidInput.at("holidays", "Choose a country from the list.")
    typed, added = form.text("protocol.closed_dates"), public_holidays(country, clock.today())
    return form.with_text("protocol.closed_dates", f"{typed}\n{DATES.write(added)}")
