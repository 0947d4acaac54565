"""The forms of a patient's pages. Counts and doses go to the service as they were typed."""

import datetime as dt
from dataclasses import replace

from app.patients.schemas import Enrolment, Explained, NewInjection, NewMeasurement, PatientDetails
from app.patients.tables import Patient
from app.web.forms.fields import DATE, TEXT, filled_form, optional, read_both, read_form
from app.web.forms.plans import PATIENT_FIELDS
from app.web.forms.state import Form


def entry_form(date: dt.date, prefix: str, **values: float | None) -> Form:
    fields = {"date": DATE} | dict.fromkeys(values, TEXT)
    return filled_form({"date": date, **values}, fields, prefix=prefix)


def details_form(patient: Patient) -> Form:
    values = {
        "weight_kg": patient.weight_kg,
        "start_date": patient.start_date,
        "parameters": patient.parameters.model_dump(),
        "version": patient.version,
    }
    return filled_form(values, PATIENT_FIELDS | {"version": TEXT})


def read_enrolment(form: Form) -> tuple[str, PatientDetails, NewMeasurement | None]:
    subject, (details, count) = read_both(
        form,
        lambda form: read_form(form, Enrolment, {"subject_id": TEXT}),
        lambda form: read_both(form, read_details, _read_count_if_any),
    )
    return subject.subject_id, details, count


def read_details(form: Form) -> PatientDetails:
    """With every key set, since an empty box means that the value is cleared."""
    details = read_form(form, PatientDetails, PATIENT_FIELDS)
    return PatientDetails.model_validate(details.model_dump())


def read_reason(form: Form) -> str:
    return read_form(form, Explained, {"reason": TEXT}).reason


def read_count(form: Form) -> NewMeasurement:
    cd4 = replace(TEXT, required=not form.text("ki67_count"))
    return read_form(form, NewMeasurement, {"date": DATE, "cd4": cd4, "ki67_count": optional(TEXT)})


def read_injection(form: Form) -> NewInjection:
    return read_form(form, NewInjection, {"date": DATE, "dose": TEXT})


def read_correction(form: Form, *, is_injection: bool) -> tuple[NewMeasurement | NewInjection, str]:
    if is_injection:
        return read_both(form, read_injection, read_reason)
    return read_both(form, read_count, read_reason)


def _read_count_if_any(form: Form) -> NewMeasurement | None:
    return read_count(form) if form.text("cd4") or form.text("ki67_count") else None
