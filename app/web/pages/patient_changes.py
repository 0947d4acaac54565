"""The pages that enrol a patient, change their details, or mend an entry."""

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.errors import NotFound
from app.patients.entries import EntryView, correct_entry, enrol_patient, list_entries, void_entry
from app.patients.service import save_patient
from app.patients.tables import Patient
from app.studies.service import study_to_change
from app.studies.sites import chosen_site
from app.studies.tables import Site, Study
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms import patients as forms
from app.web.forms.fields import read_both
from app.web.forms.state import Form, PostedForm
from app.web.forms.studies import read_change_note
from app.web.pages.patients import EditablePatient, back_to, key_of
from app.web.templating import render

router = APIRouter(prefix="/studies/{code}")


@router.get("/enrol")
def enrol_page(request: Request, session: DbSession, actor: CurrentActor, code: str) -> Response:
    study = study_to_change(session, actor, code)
    places: list[Site | Study] = [*study.sites] or [study]
    today = min(place.today() for place in places)
    return _enrol_page(request, study, forms.entry_form(today, prefix=""))


@router.post("/enrol")
def enrol_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study = study_to_change(session, actor, code)
    with form.catching():
        site = chosen_site(actor, study, form.text("site"))
        enrolment = forms.read_enrolment(form, (site or study).timezone)
        patient = enrol_patient(session, actor, code, *enrolment, site=site.code if site else None)
        return back_to(request, patient, "The patient is enrolled.")
    session.rollback()
    return _enrol_page(request, study, form)


@router.get("/patients/{subject_id}/details")
def details_page(request: Request, patient: EditablePatient) -> Response:
    form = forms.details_form(patient)
    return render(request, "patients/details.html", patient=patient, form=form)


@router.post("/patients/{subject_id}/details")
def change_details_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    with form.catching():
        details, note = read_both(form, forms.read_details, read_change_note)
        save_patient(
            session, actor, *key_of(patient), details, version=note.version, reason=note.reason
        )
        return back_to(request, patient, "The details are saved.")
    session.rollback()
    return render(request, "patients/details.html", status_code=422, patient=patient, form=form)


@router.get("/patients/{subject_id}/entries/{entry_id}")
def entry_page(
    request: Request, session: DbSession, patient: EditablePatient, entry_id: int
) -> Response:
    return _entry_page(request, patient, _entry(session, patient, entry_id))


@router.post("/patients/{subject_id}/entries/{entry_id}/correction")
def correct_entry_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    entry_id: int,
    form: PostedForm,
) -> Response:
    kind = _entry(session, patient, entry_id).kind
    with form.catching():
        new, reason = forms.read_correction(form, kind, patient.timezone)
        recorded = correct_entry(session, actor, *key_of(patient), entry_id, new, reason)
        return back_to(request, patient, " ".join(["The entry is corrected.", *recorded.notes]))
    session.rollback()
    return _entry_page(request, patient, _entry(session, patient, entry_id), correction=form)


@router.post("/patients/{subject_id}/entries/{entry_id}/void")
def void_entry_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    entry_id: int,
    form: PostedForm,
) -> Response:
    entry = _entry(session, patient, entry_id)
    with form.catching():
        void_entry(session, actor, *key_of(patient), entry.id, forms.read_reason(form))
        return back_to(request, patient, "The entry is voided.")
    session.rollback()
    form.prefix = "void"
    return _entry_page(request, patient, entry, voiding=form)


def _enrol_page(request: Request, study: Study, form: Form) -> Response:
    sites = [(site.code, site.name) for site in study.sites]
    status = form.status_code
    return render(
        request, "patients/enrol.html", status_code=status, study=study, form=form, sites=sites
    )


def _entry(session: Session, patient: Patient, entry_id: int) -> EntryView:
    for entry in list_entries(session, patient):
        if entry.id == entry_id:
            return entry
    raise NotFound("This patient has no such entry.")


def _entry_page(
    request: Request,
    patient: Patient,
    entry: EntryView,
    *,
    correction: Form | None = None,
    voiding: Form | None = None,
) -> Response:
    values = entry.model_dump(include={"cd4", "ki67_count", "dose", "weight_kg"})
    return render(
        request,
        "patients/entry.html",
        status_code=422 if correction or voiding else 200,
        patient=patient,
        entry=entry,
        correction_form=correction or forms.entry_form(entry.date, "", **values),
        void_form=voiding or Form(prefix="void"),
    )
