"""The forms of a study and of a site."""

from typing import Any

from app.errors import InvalidInput
from app.planning.fields import Input
from app.planning.request import StudySettings
from app.studies.places import time_zone_of
from app.studies.schemas import NewSite, NewStudy, StudyChange
from app.web.forms.fields import (
    DATES,
    LARGE_NUMBER,
    TEXT,
    WEEKDAYS,
    Field,
    filled_form,
    optional,
    read_form,
    setting_fields,
)
from app.web.forms.state import Form

PLAN_SETTINGS = setting_fields(
    "protocol", "limits", "checks", "trade_off", "weights", "model", "extended"
)
"""The settings that a plan outside any study has too."""
_IDENTITY = {"code": TEXT, "name": TEXT, "timezone": Field(time_zone_of)}
_STUDY_FIELDS = _IDENTITY | PLAN_SETTINGS | setting_fields("population", "spread")
_SITE_FIELDS = _IDENTITY | {
    "clinic_weekdays": WEEKDAYS,
    "closed_dates": DATES,
    "holidays": optional(TEXT),
}


class _ChangeNote(Input):
    """What goes with a change: the version that was on the screen, and the reason."""

    version: int
    reason: str


def read_change_note(form: Form) -> tuple[int, str]:
    note = read_form(form, _ChangeNote, {"version": LARGE_NUMBER, "reason": TEXT})
    return note.version, note.reason


def study_form(settings: StudySettings) -> Form:
    return filled_form(settings.model_dump(), _STUDY_FIELDS | {"version": TEXT})


def read_new_study(form: Form) -> NewStudy:
    return read_form(form, NewStudy, _STUDY_FIELDS)


def read_study_change(form: Form) -> StudyChange:
    """Read every setting, so that an emptied box clears its value. A fit's marks are kept."""
    unshown: Any = {"code": True, "population": {"fitted_to", "held"}}
    return StudyChange.model_validate(read_new_study(form).model_dump(exclude=unshown))


def site_form(values: dict[str, object]) -> Form:
    return filled_form(values, _SITE_FIELDS | {"version": TEXT})


def read_site(form: Form) -> NewSite:
    return read_form(form, NewSite, _SITE_FIELDS)


def read_chosen_site(form: Form) -> str:
    if not form.text("site"):
        raise InvalidInput.at("site", "Choose a site.")
    return form.text("site")
