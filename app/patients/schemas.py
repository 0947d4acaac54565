"""What people and programs send about a patient."""

import datetime as dt
import sys
import unicodedata
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from app.errors import FieldValueError
from app.patients.tables import Participation
from app.planning.fields import CalendarDate, Dose, Input, WeightKg, validated, with_examples
from app.planning.parameters import Parameters
from app.planning.request import Absence
from app.plans.schemas import MAX_REASON, one_line
from app.studies.schemas import Code, filled

MAX_SUBJECT_ID = 64
MAX_ABSENCES = 50
MAX_LOT = 100


def check_subject_id(text: str) -> str:
    """Return the id as it is stored: trimmed and in NFC, with its case and leading zeros."""
    subject_id = unicodedata.normalize("NFC", filled(text))
    if len(subject_id) > MAX_SUBJECT_ID:
        raise ValueError(f"A subject id has at most {MAX_SUBJECT_ID} characters.")
    if "/" in subject_id or "\\" in subject_id:
        raise ValueError("A subject id cannot contain / or \\. Use - instead, as in UK-004.")
    if subject_id in (".", ".."):
        raise ValueError("A subject id cannot be only dots. Use letters or digits.")
    if not subject_id.isprintable():
        raise ValueError("This subject id holds an invisible character. Type it again.")
    return subject_id


def _number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("Must be a number.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError("Must be a finite number.")
    return value


def _keeping_instants(value: object, as_date: ValidatorFunctionWrapHandler) -> object:
    """Keep a time in `Z` as an instant, since its date depends on the patient's time zone."""
    date = as_date(value)
    return dt.datetime.fromisoformat(value) if isinstance(value, str) and value[-1] == "Z" else date


DateOrInstant = Annotated[CalendarDate, WrapValidator(_keeping_instants)]
SubjectId = Annotated[str, AfterValidator(check_subject_id)]
Reason = Annotated[
    str, Field(max_length=MAX_REASON), AfterValidator(one_line), AfterValidator(filled)
]
Amount = Annotated[float | str, PlainValidator(_number_or_text, json_schema_input_type=float | str)]
Unit = Annotated[str, Field(max_length=40)]


class Enrolment(Input):
    subject_id: SubjectId


class PatientDetails(Input):
    """A key left out is kept, and null clears it."""

    model_config = with_examples({"weight_kg": 70}, {"parameters": {"lambda": 2.55, "rho": 2.06}})

    weight_kg: WeightKg | None = None
    """Today's weight, if it is not the newest already. Null voids every weight."""
    start_date: CalendarDate | None = None
    """The earliest date for the first injection. Without it, the patient can start today."""
    parameters: Parameters | None = None
    """The patient's own values. Without `lambda` and `rho`, they are estimated from counts."""
    max_dose: Dose | None = None
    """A cap on this patient's dose in µg/kg, as after a side effect."""
    absences: Annotated[list[Absence], Field(max_length=MAX_ABSENCES)] | None = None
    """The dates on which the patient is away."""


class PatientAtSite(PatientDetails):
    """A key left out is kept, and null clears it. A site cannot be cleared."""

    site: Code | None = None
    """The code of the site at which to enrol the patient, or to which to move them."""


class NewMeasurement(Input):
    """A blood count. On the date of an injection it is taken to be before the dose."""

    model_config = with_examples(
        {"date": "2026-03-02", "cd4": 340, "ki67_count": 8},
        {"date": "2026-03-09", "cd4": 0.56, "unit": "10^9/L"},
    )

    date: DateOrInstant
    cd4: Amount | None = None
    unit: Unit | None = None
    """The unit of `cd4`. Default: cells/µL."""
    ki67_count: Amount | None = None
    ki67_unit: Unit | None = None
    """Default: cells/µL. `%` is taken of that date's CD4 count."""


class NewInjection(Input):
    """An injection that was really given."""

    model_config = with_examples(
        {"date": "2026-03-02", "dose": 20}, {"date": "2026-03-09", "dose": 1400, "unit": "µg"}
    )

    date: DateOrInstant
    dose: Amount
    unit: Unit | None = None
    """Default: µg/kg. A total in µg or mg is divided by the weight of that date."""
    lot: Annotated[str, Field(max_length=MAX_LOT), AfterValidator(one_line)] | None = None
    """The lot number of the drug."""


class NewSample(Input):
    """Blood was drawn, and the result is pending. A CD4 count of that date ends it."""

    model_config = with_examples({"date": "2026-03-02"})

    date: DateOrInstant


class NewWeight(Input):
    """A weighing. Of several on one date, the last recorded counts."""

    model_config = with_examples({"date": "2026-03-02", "weight_kg": 70})

    date: DateOrInstant
    weight_kg: WeightKg


NewEntry = NewMeasurement | NewInjection | NewWeight | NewSample


class Explained(Input):
    model_config = with_examples({"reason": "Entered for the wrong patient."})

    reason: Reason


def checked_reason(reason: str) -> str:
    return validated(Explained, {"reason": reason}).reason


def optional_reason(reason: str) -> str | None:
    return checked_reason(reason) if reason else None


class Correction(Explained):
    """The whole entry as it should be, under the name of its kind."""

    model_config = with_examples(
        {"reason": "Digits swapped.", "measurement": {"date": "2026-03-02", "cd4": 430}}
    )

    measurement: NewMeasurement | None = None
    injection: NewInjection | None = None
    weight: NewWeight | None = None

    @property
    def entry(self) -> NewEntry:
        given = [entry for entry in (self.measurement, self.injection, self.weight) if entry]
        if len(given) != 1:
            raise FieldValueError("measurement", "Give one of measurement, injection and weight.")
        return given[0]

    @model_validator(mode="after")
    def _has_one_entry(self) -> Self:
        _ = self.entry
        return self


class HoldChange(Explained):
    model_config = with_examples({"on_hold": True, "reason": "Fever; review next week."})

    on_hold: Annotated[bool, Field(strict=True)]
    hold_id: Annotated[int, Field(strict=True)] | None = None
    """The hold to end, from `advice.stops`. Default: your own last one, or else the only one."""


class ParticipationChange(Explained):
    model_config = with_examples({"status": "active", "reason": "Withdrawn by mistake."})

    status: Participation


class Closure(Explained):
    model_config = with_examples({"closed": False, "reason": "Follow-up is extended."})

    closed: Annotated[bool, Field(strict=True)]


class PlanDate(Input):
    model_config = with_examples({}, {"as_of": "2026-03-09"})

    as_of: CalendarDate | None = None
    """Default: today. A plan as of another date ignores later entries, and is never the advice."""
