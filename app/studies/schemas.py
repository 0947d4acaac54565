"""A study's settings and sites, as they are given and shown."""

import datetime as dt
import re
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from app.planning.fields import CalendarDate, Input, printable, with_examples
from app.planning.parameters import ModelName, Population
from app.planning.request import WEEKDAYS, Objective, Protocol, StudySettings, Weekday
from app.planning.result import Output
from app.studies.places import regions, time_zones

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


def _time_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("Must be an IANA time zone, such as Europe/Paris or UTC.")
    return name


def _region(code: str) -> str:
    if code not in regions():
        raise ValueError(
            "Must be the ISO 3166 code of a country or a region, such as FR or GB-ENG."
        )
    return code


Code = Annotated[
    str, Field(json_schema_extra={"pattern": f"^{CODE_PATTERN}$"}), AfterValidator(_code)
]
DisplayName = Annotated[str, Field(max_length=200), AfterValidator(filled)]
TimeZone = Annotated[str, AfterValidator(_time_zone)]
Region = Annotated[str, AfterValidator(_region)]


class NewStudy(StudySettings):
    model_config = with_examples(
        {"code": "PILOT", "name": "Pilot study", "timezone": "Europe/Paris"}
    )

    code: Code
    """Names the study in addresses, and cannot be changed."""
    name: DisplayName
    timezone: TimeZone = "UTC"
    """Decides which date is today."""


class StudyChange(Input):
    """A key left out is kept, also inside `protocol`, `objective` and `population`.

    Null for one of those three restores its defaults.
    """

    model_config = with_examples({"protocol": {"clinic_weekdays": ["mon", "thu"]}})

    name: DisplayName | None = None
    timezone: TimeZone | None = None
    model: ModelName | None = None
    protocol: Protocol | None = None
    objective: Objective | None = None
    population: Population | None = None


class SettingsView(StudySettings):
    model_config = ConfigDict(
        from_attributes=True, extra="ignore", json_schema_serialization_defaults_required=True
    )

    name: str
    timezone: str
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


class ClinicCalendar(Input):
    """When a clinic injects. Its weekdays replace the protocol's; its closed dates add to them."""

    clinic_weekdays: ClinicDays | None = None
    closed_dates: list[dt.date] | None = None

    def applied_to(self, protocol: Protocol) -> Protocol:
        weekdays = self.clinic_weekdays or protocol.clinic_weekdays
        closed = sorted({*protocol.closed_dates, *(self.closed_dates or [])})
        return protocol.model_copy(update={"clinic_weekdays": weekdays, "closed_dates": closed})


class NewSite(Input):
    model_config = with_examples(
        {"code": "DURBAN", "name": "Durban", "timezone": "Africa/Johannesburg"}
    )

    code: Code
    """Names the site in addresses, files and access, and cannot be changed."""
    name: DisplayName
    timezone: TimeZone
    """Decides which date is today for the site's patients."""
    clinic_weekdays: ClinicDays | None = None
    """The days on which the site injects. Null: those of the study's protocol."""
    closed_dates: ClosedDates = []
    """Dates on which the site is shut. The protocol's closed dates apply too."""
    holidays: Region | None = None
    """The site is shut on the public holidays of this country or region, such as `GB-ENG`."""


class SiteChange(Input):
    """A key left out is kept."""

    model_config = with_examples({"clinic_weekdays": ["tue", "fri"]})

    name: DisplayName | None = None
    timezone: TimeZone | None = None
    clinic_weekdays: ClinicDays | None = None
    closed_dates: ClosedDates | None = None
    holidays: Region | None = None


class SiteView(Output):
    code: str
    name: str
    timezone: str
    clinic_weekdays: list[Weekday] | None
    closed_dates: list[dt.date]
    """Without the public holidays."""
    holidays: str | None
    version: int
    """Rises with each change. Also sent as the ETag."""
