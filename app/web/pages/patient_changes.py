"""The pages that enrol a patient, and change their details."""

from fastapi import APIRouter, Response

from app.display import patient_url
from app.patients.entries import enrol_patient
from app.patients.service import save_patient
from app.studies.sites import chosen_site
from app.web.context import PatientEditContext, StudyEditContext
from app.web.forms import patients as forms
from app.web.forms.fields import read_both
from app.web.forms.studies import read_change_note

router = APIRouter(prefix="/studies/{code}")


@router.get("/enrol")
def enrol_page(ctx: StudyEditContext) -> Response:
    today = min((site.today() for site in ctx.study.sites), default=ctx.study.today())
    return ctx.render("patients/enrol.html", form=ctx.form_or(forms.entry_form(today, prefix="")))


@router.post("/enrol")
def enrol_form(ctx: StudyEditContext) -> Response:
    with ctx.submission() as form:
        site = chosen_site(ctx.actor, ctx.study, form.text("site"))
        enrolment = forms.read_enrolment(form, (site or ctx.study).timezone)
        patient = enrol_patient(*ctx.for_study, *enrolment, site=site.code if site else None)
        return ctx.redirect(patient_url(ctx.code, patient.subject_id), "The patient is enrolled.")
    return enrol_page(ctx)


@router.get("/patients/{subject_id}/details")
def details_page(ctx: PatientEditContext) -> Response:
    return ctx.render("patients/details.html", form=ctx.form_or(forms.details_form(ctx.patient)))


@router.post("/patients/{subject_id}/details")
def change_details_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        details, note = read_both(form, forms.read_details, read_change_note)
        save_patient(*ctx.for_patient, details, version=note.version, reason=note.reason)
        return ctx.redirect(ctx.url, "The details are saved.")
    return details_page(ctx)
