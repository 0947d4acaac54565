"""The forms of a patient's pages. Counts and doses go to the service as they were typed."""

import datetime as dt
from dataclasses import replace
from typing import Literal

from app.parsing import read_dose, read_weight
from app.patients.readings import EntryKind
from app.patients.schemas import (
    MAX_ABSENCES,
    Enrolment,
    Explained,
    NewEntry,
    NewInjection,
    NewMeasurement,
    NewSample,
    NewWeight,
    PatientDetails,
)
from app.patients.tables import Patient
from app.plans.schemas import SignOffInput
from app.web.forms.fields import (
    DATE,
    TEXT,
    Field,
    date_in,
    filled_form,
    optional,
    read_both,
    read_form,
    rows,
)
from app.web.forms.plans import PATIENT_FIELDS
from app.web.forms.state import Form

_DETAIL_FIELDS = {
    **PATIENT_FIELDS,
    "max_dose": optional(Field(read_dose)),
    **rows("absences", MAX_ABSENCES, {"first": DATE, "last": DATE}),
}


class _Answer(Explained):
    answer: Literal["confirmed", "rejected"]


def entry_form(date: dt.date | None, prefix: str, **values: float | str | None) -> Form:
    fields = {"date": DATE} | dict.fromkeys(values, TEXT)
    return filled_form({"date": date, **values}, fields, prefix=prefix)


def details_form(patient: Patient) -> Form:
    details = PatientDetails(
        **{name: getattr(patient, name) for name in PatientDetails.model_fields}
    )
    values = details.model_dump() | {"version": patient.version}
    return filled_form(values, _DETAIL_FIELDS | {"version": TEXT})


def read_enrolment(form: Form, timezone: str) -> tuple[str, PatientDetails, NewMeasurement | None]:
    def count_if_any(form: Form) -> NewMeasurement | None:
        return _read_count(form, timezone) if form.text("cd4") or form.text("ki67_count") else None

    enrolment, (details, count) = read_both(
        form,
        lambda form: read_form(form, Enrolment, {"subject_id": TEXT}),
        lambda form: read_both(form, read_details, count_if_any),
    )
    return enrolment.subject_id, details, count


def read_details(form: Form) -> PatientDetails:
    """Read the details with every key set, since an empty box means that the value is cleared."""
    details = read_form(form, PatientDetails, _DETAIL_FIELDS)
    return PatientDetails.model_validate(details.model_dump())


def read_reason(form: Form) -> str:
    return read_form(form, Explained, {"reason": TEXT}).reason


def read_answer(form: Form) -> tuple[Literal["confirmed", "rejected"], str]:
    given = read_form(form, _Answer, {"answer": TEXT, "reason": TEXT})
    return given.answer, given.reason


def read_sign_off(form: Form) -> SignOffInput:
    fields = {"verdict": TEXT, "reason": optional(TEXT)}
    if form.text("order.date") or form.text("order.dose"):
        fields |= {"order.date": DATE, "order.dose": Field(read_dose)}
    return read_form(form, SignOffInput, fields)


def read_checks(form: Form) -> dict[str, bool]:
    """Return whether each answered check is met, by the text that was on the screen."""
    answers = {text: form.text(f"check.{n}") for n, text in enumerate(form.texts("checks"))}
    return {text: answer == "yes" for text, answer in answers.items() if answer in ("yes", "no")}


def read_entry(form: Form, kind: EntryKind, timezone: str) -> NewEntry:
    if kind == "injection":
        given = read_form(
            form, NewInjection, {"date": date_in(timezone), "dose": TEXT, "lot": optional(TEXT)}
        )
        return given.model_copy(update={"lot": given.lot})  # Set, so that an empty box clears it.
    if kind == "sample":
        return read_form(form, NewSample, {"date": date_in(timezone)})
    if kind == "weight":
        fields = {"date": date_in(timezone), "weight_kg": Field(read_weight)}
        return read_form(form, NewWeight, fields)
    return _read_count(form, timezone)


def read_correction(form: Form, kind: EntryKind, timezone: str) -> tuple[NewEntry, str]:
    return read_both(form, lambda form: read_entry(form, kind, timezone), read_reason)


def _read_count(form: Form, timezone: str) -> NewMeasurement:
    cd4 = replace(TEXT, required=not form.text("ki67_count"))
    fields = {"date": date_in(timezone), "cd4": cd4, "ki67_count": optional(TEXT)}
    return read_form(form, NewMeasurement, fields)
