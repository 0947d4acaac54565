"""A study's settings in words, read from their declarations.

Forms, pages, the PDF, an amendment's preview and a comparison all list the settings from here.
"""

import datetime as dt
import re
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, get_args

from pydantic import BaseModel

from app.planning.fields import Setting
from app.planning.request import PlanRequest, StudySettings
from app.planning.wording import days_text, listed, short_date

DAYS_IN_MONTH = 365.25 / 12
"""Rounded down, 12 months are 365 days, 24 are 730 and 48 are 1,461."""


@dataclass(frozen=True)
class SettingField:
    """A setting at its place in a model, such as `protocol.threshold`."""

    path: str
    attribute: str
    setting: Setting
    help: str
    default: Any
    max_length: int
    columns: list["SettingField"]
    """For a list of rows, the fields of one row."""

    @property
    def is_optional(self) -> bool:
        return self.default in (None, [])

    def value(self, holder: object) -> Any:
        return attrgetter(self.attribute)(holder)

    def text(self, holder: object) -> str:
        """Return the value that `holder` has, in words and with its unit."""
        value, setting = self.value(holder), self.setting
        if value in (None, []):
            return setting.empty
        match setting.kind:
            case "choice":
                return (setting.options or {})[value]
            case "percent":
                return f"{value * 100:.6g}%"
            case "duration" if months := whole_months(value):
                return f"{months} months ({days_text(value)})"
            case "weekdays":
                return ", ".join(day.capitalize() for day in value)
            case "dates":
                return listed([short_date(date) for date in value], most=6)
            case "lines":
                return "; ".join(value)
            case "rows":
                rows = ([f"{c.setting.label} {c.text(row)}" for c in self.columns] for row in value)
                return "; ".join(map(" ".join, rows)).capitalize()
        numbers = ", ".join(
            f"{float(n):,.6g}" for n in (value if isinstance(value, list) else [value])
        )
        unit = re.sub(r"^(\w+)s\b(?!/)", r"\1", setting.unit) if value == 1 else setting.unit
        return f"{numbers} {unit}".rstrip()


def whole_months(days: int) -> int | None:
    """Return the months that these days are exactly, from half a year up."""
    months = round(days / DAYS_IN_MONTH)
    return months if months >= 6 and int(months * DAYS_IN_MONTH) == days else None


def _fields_of(model: type[BaseModel], path: str = "", attribute: str = "") -> list[SettingField]:
    found = []
    for name, field in model.model_fields.items():
        place = path + (field.alias or name), attribute + name
        setting = next((item for item in field.metadata if isinstance(item, Setting)), None)
        if setting:
            text = " ".join((field.description or "").split())
            most = max(getattr(item, "max_length", 0) for item in field.metadata)
            columns = _fields_of(*get_args(field.annotation)) if setting.kind == "rows" else []
            text = text if setting.help is None else setting.help
            found.append(SettingField(*place, setting, text, field.default, most, columns))
        elif isinstance(field.default, BaseModel):
            found += _fields_of(type(field.default), *(f"{part}." for part in place))
    return found


SETTINGS = _fields_of(StudySettings)
_PLAN_FIELDS = _fields_of(PlanRequest)


def in_groups(*groups: str) -> list[SettingField]:
    """Return the fields of these groups, group by group. A patient's own values are among them."""
    return [field for group in groups for field in _PLAN_FIELDS if field.setting.group == group]


@dataclass(frozen=True)
class SettingChange:
    label: str
    before: str
    after: str

    def __str__(self) -> str:
        return f"{self.label}: {self.after}"


def differences(first: StudySettings, second: StudySettings) -> list[SettingChange]:
    """Return the settings that differ. The defaults that follow from a model are no difference."""
    before, after = first.with_defaults(), second.with_defaults()
    return [
        SettingChange(field.setting.label, field.text(before), field.text(after))
        for field in SETTINGS
        if field.value(first) != field.value(second) and field.value(before) != field.value(after)
    ]


def facts(settings: StudySettings, since: dt.date | None = None) -> list[tuple[SettingField, str]]:
    """Return the model, the protocol and the weights in words, with closed dates from `since`."""
    ahead = [date for date in settings.protocol.closed_dates if date >= (since or date)]
    protocol = settings.protocol.model_copy(update={"closed_dates": ahead})
    shown = settings.with_defaults().model_copy(update={"protocol": protocol})
    return [(f, f.text(shown)) for f in SETTINGS if not f.path.startswith("population.")]
