"""The pages that list, add and change a study's sites, and move patients to one."""

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import InvalidInput
from app.patients.schemas import PatientDetails
from app.patients.service import save_patient
from app.patients.sites import change_site, gather_patients, patient_counts
from app.studies.schemas import NewSite, SiteChange, SiteView, time_zones
from app.studies.service import get_study, study_to_amend
from app.studies.sites import create_site, get_site
from app.studies.tables import Site, Study
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms.fields import DATES, TEXT, Field, filled_form, read_both, read_form
from app.web.forms.state import Form, PostedForm
from app.web.forms.studies import read_change_note, with_holidays
from app.web.pages.patients import EditablePatient, back_to, key_of
from app.web.templating import redirect, render

router = APIRouter(prefix="/studies/{code}")

_FIELDS = {
    "code": TEXT,
    "name": TEXT,
    "timezone": TEXT,
    "clinic_weekdays": Field(str, required=False, many=True),
    "closed_dates": DATES,
}


@router.get("/sites")
def sites_page(request: Request, session: DbSession, actor: CurrentActor, code: str) -> Response:
    return _list_page(request, session, actor, code, Form())


@router.post("/sites")
def gather_patients_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study = study_to_amend(session, actor, code)
    with form.catching():
        gather_patients(session, actor, code, _chosen(form), form.text("reason"))
        return _to_list(request, study, "The patients are moved, and are being planned again.")
    session.rollback()
    return _list_page(request, session, actor, code, form)


# Not under /sites, where "new" could be a site's code.
@router.get("/new-site")
def new_site_page(request: Request, session: DbSession, actor: CurrentActor, code: str) -> Response:
    study = study_to_amend(session, actor, code)
    # The first site is most often the clinic that the study has had all along.
    start = {"timezone": study.timezone}
    return _form_page(request, study, filled_form({} if study.sites else start, _FIELDS))


@router.post("/new-site")
def create_site_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study = study_to_amend(session, actor, code)
    with form.catching():
        create_site(session, actor, code, _read_site(form))
        return _to_list(request, study, "The site is added.")
    session.rollback()
    return _form_page(request, study, form)


@router.get("/sites/{site_code}")
def edit_site_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, site_code: str
) -> Response:
    study = study_to_amend(session, actor, code)
    site = get_site(study, site_code)
    form = filled_form(SiteView.model_validate(site).model_dump(), _FIELDS | {"version": TEXT})
    return _form_page(request, study, form, site)


@router.post("/sites/{site_code}")
def change_site_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    site_code: str,
    form: PostedForm,
) -> Response:
    study = study_to_amend(session, actor, code)
    site = get_site(study, site_code)
    with form.catching():
        typed, note = read_both(form, _read_site, read_change_note)
        change = SiteChange.model_validate(typed.model_dump(exclude={"code"}))
        change_site(
            session, actor, code, site_code, change, version=note.version, reason=note.reason
        )
        return _to_list(request, study, "The site is saved.")
    session.rollback()
    return _form_page(request, study, form, site)


@router.get("/patients/{subject_id}/site")
def move_page(request: Request, patient: EditablePatient) -> Response:
    form = Form({"version": str(patient.version)})
    return render(request, "sites/move.html", patient=patient, form=form)


@router.post("/patients/{subject_id}/site")
def move_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    with form.catching():
        site, note = read_both(form, _chosen, read_change_note)
        save_patient(
            session,
            actor,
            *key_of(patient),
            PatientDetails(),
            version=note.version,
            reason=note.reason,
            site=site,
        )
        return back_to(request, patient, "The patient is moved.")
    session.rollback()
    return render(request, "sites/move.html", status_code=422, patient=patient, form=form)


def _chosen(form: Form) -> str:
    if not form.text("site"):
        raise InvalidInput.at("site", "Choose a site.")
    return form.text("site")


def _read_site(form: Form) -> NewSite:
    as_protocol = form.with_text("protocol.closed_dates", form.text("closed_dates"))
    closed_dates = with_holidays(as_protocol).text("protocol.closed_dates")
    return read_form(form.with_text("closed_dates", closed_dates), NewSite, _FIELDS)


def _to_list(request: Request, study: Study, notice: str) -> Response:
    return redirect(request, f"/studies/{study.code}/sites", notice)


def _list_page(request: Request, session: Session, actor: Actor, code: str, form: Form) -> Response:
    study = get_study(session, actor, code)
    context = {"study": study, "counts": patient_counts(session, study), "form": form}
    return render(request, "sites/list.html", status_code=form.status_code, **context)


def _form_page(request: Request, study: Study, form: Form, site: Site | None = None) -> Response:
    context = {"study": study, "site": site, "form": form, "time_zones": time_zones()}
    return render(request, "sites/form.html", status_code=form.status_code, **context)
