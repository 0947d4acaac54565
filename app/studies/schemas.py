"""A study's settings and sites, as they are given and shown."""

import datetime as dt
import functools
import re
import zoneinfo
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from app.planning.fields import CalendarDate, Input, printable
from app.planning.parameters import ModelName, Population, require_effect_for_each_slot
from app.planning.request import WEEKDAYS, Objective, Protocol, Weekday
from app.planning.result import Output

CODE_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}"


def _code(code: str) -> str:
    if not re.fullmatch(CODE_PATTERN, code):
        raise ValueError(
            "Use 1 to 40 letters, digits, dots, hyphens or underscores, "
            "starting with a letter or a digit."
        )
    return code


def filled(text: str) -> str:
    if not text.strip():
        raise ValueError("This is required.")
    return printable(text.strip())


@functools.cache
def time_zones() -> frozenset[str]:
    # "localtime" is whatever each machine is set to, so two workers could disagree on today.
    return frozenset(zoneinfo.available_timezones() - {"localtime", "Factory"})


def _time_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("Must be an IANA time zone, such as Europe/Paris or UTC.")
    return name


Code = Annotated[
    str, Field(json_schema_extra={"pattern": f"^{CODE_PATTERN}$"}), AfterValidator(_code)
]
Name = Annotated[str, Field(max_length=200), AfterValidator(filled)]
TimeZone = Annotated[str, AfterValidator(_time_zone)]


class NewStudy(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"code": "PILOT", "name": "Pilot study", "timezone": "Europe/Paris"}]
        }
    )

    code: Code
    """Names the study in addresses, and cannot be changed."""
    name: Name
    timezone: TimeZone = "UTC"
    """Decides which date is today."""
    model: ModelName = "paper"
    """`extended` adds a survival effect, changing responses and a drifting baseline."""
    protocol: Protocol = Protocol()
    objective: Objective = Objective()
    population: Population = Population()

    @model_validator(mode="after")
    def _has_an_effect_for_each_slot(self) -> Self:
        require_effect_for_each_slot(
            self.population.beta, self.protocol.injections_per_cycle, "population.beta"
        )
        return self


class StudyChange(Input):
    """A key left out is kept, also inside `protocol`, `objective` and `population`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"protocol": {"clinic_weekdays": ["mon", "thu"]}}]}
    )

    name: Name | None = None
    timezone: TimeZone | None = None
    model: ModelName | None = None
    protocol: Protocol | None = None
    objective: Objective | None = None
    population: Population | None = None


class SettingsView(Output):
    model_config = ConfigDict(from_attributes=True)

    name: str
    timezone: str
    model: ModelName
    protocol: Protocol
    objective: Objective
    population: Population
    version: int
    """Rises with each change of these settings. Also sent as the ETag."""


class VersionView(SettingsView):
    made_by: str
    made_at: dt.datetime
    reason: str | None


class StudyView(SettingsView):
    code: str
    closed_reason: str | None
    """Null while the study is open."""
    created_at: dt.datetime


ClinicDays = Annotated[
    list[Weekday],
    Field(min_length=1, max_length=7),
    AfterValidator(lambda days: [day for day in WEEKDAYS if day in days]),
]
ClosedDates = Annotated[
    list[CalendarDate], Field(max_length=1_000), AfterValidator(lambda dates: sorted(set(dates)))
]


class Calendar(Input):
    """When a clinic injects. Its weekdays replace the protocol's; its closed dates add to them."""

    clinic_weekdays: ClinicDays | None = None
    closed_dates: ClosedDates | None = None

    def applied_to(self, protocol: Protocol) -> Protocol:
        weekdays = self.clinic_weekdays or protocol.clinic_weekdays
        closed = sorted({*protocol.closed_dates, *(self.closed_dates or [])})
        return protocol.model_copy(update={"clinic_weekdays": weekdays, "closed_dates": closed})


class NewSite(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"code": "DURBAN", "name": "Durban", "timezone": "Africa/Johannesburg"}]
        }
    )

    code: Code
    """Names the site in addresses, files and access, and cannot be changed."""
    name: Name
    timezone: TimeZone
    """Decides which date is today for the site's patients."""
    clinic_weekdays: ClinicDays | None = None
    """The days on which the site injects. Null: those of the study's protocol."""
    closed_dates: ClosedDates = []
    """Dates on which the site is shut. The protocol's own do not apply to it."""


class SiteChange(Input):
    """A key left out is kept."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"clinic_weekdays": ["tue", "fri"]}]})

    name: Name | None = None
    timezone: TimeZone | None = None
    clinic_weekdays: ClinicDays | None = None
    closed_dates: ClosedDates | None = None


class SiteView(Output):
    model_config = ConfigDict(from_attributes=True)

    code: str
    name: str
    timezone: str
    clinic_weekdays: list[Weekday] | None
    closed_dates: list[dt.date]
    version: int
    """Rises with each change. Also sent as the ETag."""
