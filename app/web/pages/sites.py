"""The pages that list, add and change a study's sites, and move patients to one."""

from fastapi import APIRouter, Response

from app.patients.sites import change_site, gather_patients, patient_counts
from app.studies.schemas import SiteChange, SiteView
from app.studies.service import create_site, get_site
from app.web.context import StudyAmendContext, StudyContext
from app.web.forms.fields import read_both
from app.web.forms.studies import read_change_note, read_chosen_site, read_site, site_form

router = APIRouter(prefix="/studies/{code}")


@router.get("/sites")
def sites_page(ctx: StudyContext) -> Response:
    return ctx.render("sites/list.html", counts=patient_counts(ctx.session, ctx.study))


@router.post("/sites")
def gather_patients_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        gather_patients(ctx.session, ctx.study, read_chosen_site(form), form.text("reason"))
        return ctx.redirect(f"{ctx.url}/sites", "The patients are moved. New plans are being made.")
    return sites_page(ctx)


# Not under /sites, where "new" could be a site's code.
@router.get("/new-site")
def new_site_page(ctx: StudyAmendContext) -> Response:
    # The first site is most often the clinic that the study has had all along.
    form = site_form({} if ctx.study.sites else {"timezone": ctx.study.timezone})
    return ctx.render("sites/form.html", form=ctx.form_or(form), site=None)


@router.post("/new-site")
def create_site_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        create_site(ctx.session, ctx.study, read_site(form))
        return ctx.redirect(f"{ctx.url}/sites", "The site is added.")
    return new_site_page(ctx)


@router.get("/sites/{site_code}")
def edit_site_page(ctx: StudyAmendContext, site_code: str) -> Response:
    site = get_site(ctx.study, site_code)
    form = ctx.form_or(site_form(SiteView.model_validate(site).model_dump()))
    return ctx.render("sites/form.html", form=form, site=site)


@router.post("/sites/{site_code}")
def change_site_form(ctx: StudyAmendContext, site_code: str) -> Response:
    with ctx.submission() as form:
        typed, note = read_both(form, read_site, read_change_note)
        change = SiteChange.model_validate(typed.model_dump(exclude={"code"}))
        change_site(ctx.session, get_site(ctx.study, site_code), change, *note)
        return ctx.redirect(f"{ctx.url}/sites", "The site is saved.")
    return edit_site_page(ctx, site_code)
