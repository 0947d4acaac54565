"""The pages that list, create, show, amend and close a study, and those of its sites."""

import hashlib

from fastapi import APIRouter, Response

from app.advice.differences import preview_amendment
from app.advice.worklist import worklist
from app.paging import Paging
from app.patients.amendments import (
    amended,
    change_site,
    change_study,
    gather_patients,
    patient_counts,
    set_closure,
)
from app.planning.provenance import population_table
from app.planning.request import StudySettings
from app.planning.settings import differences
from app.studies import service
from app.studies.schemas import SiteChange, SiteView, StudyView
from app.studies.starting_points import STARTING_POINTS, Design
from app.web.context import Context, PagingQuery, StudyAmendContext, StudyContext
from app.web.forms import studies as forms
from app.web.forms.fields import read_both
from app.web.forms.patients import read_reason
from app.web.forms.state import Form

router = APIRouter()


@router.get("/")
def start_page(ctx: Context) -> Response:
    return ctx.redirect("/studies")


@router.get("/studies")
def studies_page(ctx: Context, paging: PagingQuery) -> Response:
    studies = service.list_studies(ctx.session, paging)
    worklists = studies.map(lambda study: worklist(ctx.session, study, Paging(limit=0)))
    return ctx.render("studies/list.html", worklists=worklists)


# Not under /studies, where "new" could be a study's code.
@router.get("/new-study")
def new_study_page(ctx: Context, start: Design = "paper") -> Response:
    ctx.actor.require_write()
    settings = StudySettings(model="extended", protocol=STARTING_POINTS[start].protocol)
    form = ctx.form_or(forms.study_form(settings))
    return ctx.render("studies/new.html", form=form, starts=STARTING_POINTS, start=start)


@router.post("/new-study")
def create_study_form(ctx: Context) -> Response:
    ctx.actor.require_write()
    with ctx.submission() as form:
        study = service.create_study(ctx.session, forms.read_new_study(form))
        notice = f"The study is created. Its time zone is {study.timezone}."
        return ctx.redirect(f"/studies/{study.code}", notice)
    return new_study_page(ctx, "inspire" if form.text("start") == "inspire" else "paper")


@router.get("/studies/{code}/settings")
def settings_page(ctx: StudyContext, paging: PagingQuery) -> Response:
    view = StudyView.model_validate(ctx.study)
    versions = service.list_versions(ctx.session, ctx.study, paging)
    shown = {"view": view, "population": population_table(view), "versions": versions}
    return ctx.render("studies/settings.html", **shown)


@router.get("/studies/{code}/edit")
def edit_study_page(ctx: StudyAmendContext) -> Response:
    form = ctx.form_or(forms.study_form(StudyView.model_validate(ctx.study)))
    return ctx.render("studies/edit.html", form=form, preview=None)


@router.post("/studies/{code}/edit")
def change_study_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        change, (version, reason) = read_both(form, forms.read_study_change, forms.read_change_note)
        # What is saved is what was previewed: a form edited since is previewed again.
        digest = hashlib.sha256(change.model_dump_json().encode()).hexdigest()
        if version == ctx.study.version and form.text("previewed") != digest:
            preview = preview_amendment(ctx.session, ctx.study, change)
            if preview.compared or preview.stopped:
                after, _ = amended(ctx.session, ctx.study, change)
                changes = differences(StudyView.model_validate(ctx.study), after)
                form = form.with_text("previewed", digest)
                return ctx.render("studies/edit.html", form=form, preview=preview, changes=changes)
        change_study(ctx.session, ctx.study, change, version, reason)
        return ctx.redirect(f"{ctx.url}/settings", "The settings are saved.")
    return edit_study_page(ctx)


@router.get("/studies/{code}/closure")
def closure_page(ctx: StudyAmendContext) -> Response:
    form = ctx.form_or(Form({"closed": "no" if ctx.study.is_closed else "yes"}))
    return ctx.render("studies/closure.html", form=form)


@router.post("/studies/{code}/closure")
def closure_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        closed = form.text("closed") != "no"
        set_closure(ctx.session, ctx.study, closed=closed, reason=read_reason(form))
        return ctx.redirect(ctx.url, f"The study is {'closed' if closed else 'open again'}.")
    return closure_page(ctx)


@router.get("/studies/{code}/sites")
def sites_page(ctx: StudyContext) -> Response:
    return ctx.render("sites/list.html", counts=patient_counts(ctx.session, ctx.study))


@router.post("/studies/{code}/sites")
def gather_patients_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        gather_patients(ctx.session, ctx.study, forms.read_chosen_site(form), form.text("reason"))
        return ctx.redirect(f"{ctx.url}/sites", "The patients are moved. New plans are being made.")
    return sites_page(ctx)


# Not under /sites, where "new" could be a site's code.
@router.get("/studies/{code}/new-site")
def new_site_page(ctx: StudyAmendContext) -> Response:
    # The first site is most often the clinic that the study has had all along.
    form = forms.site_form({} if ctx.study.sites else {"timezone": ctx.study.timezone})
    return ctx.render("sites/form.html", form=ctx.form_or(form), site=None)


@router.post("/studies/{code}/new-site")
def create_site_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission() as form:
        service.create_site(ctx.session, ctx.study, forms.read_site(form))
        return ctx.redirect(f"{ctx.url}/sites", "The site is added.")
    return new_site_page(ctx)


@router.get("/studies/{code}/sites/{site_code}")
def edit_site_page(ctx: StudyAmendContext, site_code: str) -> Response:
    site = service.get_site(ctx.study, site_code)
    form = ctx.form_or(forms.site_form(SiteView.model_validate(site).model_dump()))
    return ctx.render("sites/form.html", form=form, site=site)


@router.post("/studies/{code}/sites/{site_code}")
def change_site_form(ctx: StudyAmendContext, site_code: str) -> Response:
    with ctx.submission() as form:
        typed, note = read_both(form, forms.read_site, forms.read_change_note)
        change = SiteChange.model_validate(typed.model_dump(exclude={"code"}))
        change_site(ctx.session, service.get_site(ctx.study, site_code), change, *note)
        return ctx.redirect(f"{ctx.url}/sites", "The site is saved.")
    return edit_site_page(ctx, site_code)
