"""The form that starts a comparison. Every protocol in it begins as the study's own."""

from dataclasses import replace
from typing import Any

from app.errors import FieldError, InvalidInput
from app.studies.tables import Study
from app.trial.request import LETTERS, TrialDesign
from app.trial.service import ArmChange, NewComparison, comparison_request
from app.web.forms.fields import (
    LARGE_NUMBER,
    SMALL_NUMBER,
    TEXT,
    Field,
    filled_form,
    optional,
    read_form,
    setting_fields,
)
from app.web.forms.state import Form

SHARED_BY_ARMS = {"protocol.horizon_days", "protocol.clinic_weekdays", "protocol.closed_dates"}
"""The settings that all arms in the form share."""
_SETTINGS = setting_fields("model", "protocol", "limits", "trade_off", "weights")
_YES_OR_NO = Field(lambda text: text == "yes", lambda is_chosen: "yes" if is_chosen else "no")
_ARM_FIELDS = {
    "name": optional(TEXT),
    **{name: field for name, field in _SETTINGS.items() if name not in SHARED_BY_ARMS},
    "rule.every_days": optional(LARGE_NUMBER),
    "rule.inject_below": replace(LARGE_NUMBER, many=True, required=False),
    "rule.dose": optional(SMALL_NUMBER),
    "rule.first_injections": optional(LARGE_NUMBER),
    "rule.stop_below": optional(LARGE_NUMBER),
}
_FIELDS = {
    "truth": TEXT,
    "ki67": _YES_OR_NO,
    "best_rule": optional(_YES_OR_NO),
    **dict.fromkeys(("patients", "seed", "trade_off_points", "horizon_days"), LARGE_NUMBER),
    **{
        f"arms.{row}.{name}": field
        for row in range(len(LETTERS))
        for name, field in _ARM_FIELDS.items()
    },
}


def comparison_form(study: Study) -> Form:
    chosen = TrialDesign().model_dump(mode="json") | {"horizon_days": study.protocol.horizon_days}
    return filled_form(chosen | {"arms": [_present(study)] * len(LETTERS)}, _FIELDS)


def read_comparison(form: Form, study: Study) -> NewComparison:
    """Read the first protocol, and each other that was named or changed."""
    asked = read_form(form, NewComparison, _FIELDS)
    arms = [_shown(arm.model_dump()) for arm in asked.arms]
    rows = [row for row, arm in enumerate(arms) if row == 0 or arm != _present(study)]
    asked = asked.model_copy(update={"arms": [ArmChange.model_validate(arms[r]) for r in rows]})
    try:
        comparison_request(study, asked)
    except InvalidInput as refusal:
        raise InvalidInput(*(_in_its_box(error, rows) for error in refusal.errors)) from None
    return asked


def edited_rows(form: Form, study: Study) -> set[int]:
    """Return the protocols that must not be folded away."""
    blank = comparison_form(study)
    return {
        row
        for row in range(len(LETTERS))
        for name in (f"arms.{row}.{name}" for name in _ARM_FIELDS)
        if [*filter(None, form.texts(name))] != [*filter(None, blank.texts(name))]
    }


def _present(study: Study) -> dict[str, Any]:
    parts = {"protocol": study.protocol.model_dump(), "objective": study.objective.model_dump()}
    return _shown({"name": "", "model": study.model, **parts})


def _shown(arm: dict[str, Any]) -> dict[str, Any]:
    """Keep only the form's own keys: an emptied box clears, and all else stays the study's."""
    shown = {".".join(name.split(".")[:2]) for name in _ARM_FIELDS}
    return {name: arm.get(name) for name in ("name", "model", "rule")} | {
        part: {key: value for key, value in arm[part].items() if f"{part}.{key}" in shown}
        for part in ("protocol", "objective")
    }


def _in_its_box(error: FieldError, rows: list[int]) -> FieldError:
    if not error.field.startswith("arms."):
        return error
    _, index, name = error.field.split(".", 2)
    return FieldError(f"arms.{rows[int(index)]}.{name}", error.message)
