"""What a person can settle about a file."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, ValidationError

from app.errors import InvalidInput
from app.parsing import DateOrder, DecimalMark
from app.planning.fields import CalendarDate, Input, printable

Measure = Literal["cd4", "ki67", "dose", "weight"]
ParameterName = Literal["lambda", "rho", "pi", "mu_r", "mu_p", "beta1", "beta2", "beta3", "eta"]
Quantity = Literal[Measure, ParameterName]
Ending = Literal["died", "withdrawn"]
Verdict = Literal["use", "skip_dose", "skip_result", "skip", Ending]
Encoding = Literal[
    "cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "big5", "cp949"
]
_CourseRole = Literal["further_dose_date", "last_dose_date"]
_DateRole = Literal["date", "count_date", "dose_date", "weight_date", _CourseRole, "day"]
_UnitRole = Literal["unit", "cd4_unit", "ki67_unit", "dose_unit", "weight_unit"]
_BesideValue = Literal["dosing_weight", "comparator", "drug", "status", "dose_status", Ending]
ColumnRole = Literal[
    "ignore", "subject", _DateRole, Quantity, "test", "value", _UnitRole, _BesideValue
]
MEASURES: tuple[Measure, ...] = get_args(Measure)
PARAMETERS: tuple[ParameterName, ...] = get_args(ParameterName)
QUANTITIES: tuple[Quantity, ...] = (*MEASURES, *PARAMETERS)
ENDINGS: tuple[Ending, ...] = get_args(Ending)

BLANK = "(blank)"
"""An empty cell, as the `values` option names it."""
VERDICT_NAMES: dict[str, str] = {
    "use": "Yes: import the row",
    "skip_dose": "No injection: import only results",
    "skip_result": "No valid result: import only the dose",
    "skip": "No: import nothing of the row",
    "died": "The patient died. Import the row",
    "withdrawn": "The patient withdrew. Import the row",
}
ROLE_NAMES: dict[str, str] = {
    "ignore": "Not used",
    "subject": "Subject id",
    "date": "Date",
    "count_date": "Date of the count",
    "dose_date": "Date of the injection",
    "weight_date": "Date of the weight",
    "further_dose_date": "Date of a further injection, of the same dose",
    "last_dose_date": "Date of the last of weekly injections",
    "day": "Study day",
    "cd4": "CD4 count",
    "ki67": "Ki67⁺ CD4",
    "dose": "IL-7 dose given",
    "weight": "Weight",
    "dosing_weight": "Weight that the dose was calculated from",
    "test": "Name of the test",
    "value": "Result of the test",
    "unit": "Unit",
    "cd4_unit": "Unit of CD4",
    "ki67_unit": "Unit of Ki67⁺",
    "dose_unit": "Unit of the dose",
    "weight_unit": "Unit of the weight",
    "comparator": "Sign before the result (< or >)",
    "drug": "Name of the drug",
    "status": "Status of the row",
    "dose_status": "Whether the dose was given",
    "died": "Death: its date, or yes",
    "withdrawn": "Withdrawal: its date, or yes",
} | {name: f"Parameter {name}" for name in PARAMETERS}

UNIT_CHOICES: dict[str, tuple[str, ...]] = {
    "cd4": ("cells/µL", "10^9/L", "%"),
    "ki67": ("cells/µL", "10^9/L", "%", "fraction"),
    "dose": ("µg/kg", "µg", "mg"),
    "weight": ("kg", "lb"),
}
"""The first of each is meant where a file names no unit."""

MAX_NAME_LENGTH = 200
Name = Annotated[str, Field(max_length=MAX_NAME_LENGTH), AfterValidator(printable)]


class ColumnMapping(Input):
    """How a layout of file is read. It is kept with the study when an import is committed."""

    sheets: dict[Name, Literal["read", "ignore"]] = Field(default_factory=dict)
    """Whether to read each sheet of a workbook."""
    columns: dict[Name, ColumnRole] = Field(default_factory=dict)
    """What each column holds, by its heading."""
    tests: dict[Name, Literal["ignore", Measure]] = Field(default_factory=dict)
    """What each test or drug is, by the name that the file gives it."""
    dates: dict[Name, Name] = Field(default_factory=dict)
    """For a column of values, the column with their dates. Needed only if there are several."""
    units: dict[Name, Name] = Field(default_factory=dict)
    """The unit of a column or test that names none, or the meaning of an unknown unit."""
    values: dict[Name, dict[Name, Verdict]] = Field(default_factory=dict)
    """By column, then by what it holds: what that says of the count or dose on its row."""
    undated_weights: Literal["current", "skip"] | None = None
    """Whether a weight on a row with no date is the patient's current one, or is left out."""


class ImportOptions(ColumnMapping):
    """The mapping, and the answers that hold for one file only: the next may be another site's."""

    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 03/04/2026."""
    decimal: DecimalMark | None = None
    """The decimal mark in numbers such as 1.250."""
    site_date_orders: dict[Name, DateOrder] = Field(default_factory=dict)
    """The order of one site's dates, in a file from several."""
    site: Name | None = None
    """The code of the site at which to enrol new patients whose rows name none."""
    sites: dict[Name, Name] = Field(default_factory=dict)
    """The code of the site that each value of the file's site column means."""
    moved: dict[Name, Name] = Field(default_factory=dict)
    """By subject id, the code of the other site at which an enrolled patient is now seen."""
    repeated_ids: Literal["same", "separate"] | None = None
    """Whether an id that comes back with its study days starting again is the same patient."""
    day_zero: CalendarDate | None = None
    """The date of day 0, in a table that has study days for dates."""
    midnight: Literal["date", "instant"] | None = None
    """Whether times that are all 00:00Z are plain dates, or instants."""
    encoding: Encoding | None = None
    """The code page of text that is not Unicode."""
    doses: Literal["given"] | None = None
    """Confirms injections that are implausible under the protocol."""

    def updated(self, later: ColumnMapping) -> Self:
        """Return these options, overridden by whatever `later` sets."""
        settings = merge(self.model_dump(), later.model_dump(exclude_defaults=True))
        return self.model_validate(settings)


def merge(options: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Add `later` to the options in place, name by name, and return them."""
    for key, value in later.items():
        options[key] = merge(options.get(key, {}), value) if isinstance(value, dict) else value
    return options


def parse_options(text: str) -> ImportOptions:
    try:
        return ImportOptions.model_validate_json(text)
    except ValidationError as error:
        details = (detail | {"loc": ("options", *detail["loc"])} for detail in error.errors())
        raise InvalidInput.from_pydantic(details) from None
