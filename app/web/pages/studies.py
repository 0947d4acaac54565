"""The list of studies, and a study's worklist, week, drug need and settings."""

import hashlib

from fastapi import APIRouter, Request, Response

from app.advice.preview import AmendmentPreview, preview_amendment
from app.advice.week import clinic_week
from app.advice.worklist import Flag, worklist
from app.exports.drug_need import drug_need
from app.paging import Paging
from app.patients.amendments import change_study, set_closure
from app.studies import service
from app.studies.schemas import StudyView, time_zones
from app.studies.tables import Study
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.forms import studies as forms
from app.web.forms.fields import read_both
from app.web.forms.patients import read_reason
from app.web.forms.state import Form, PostedForm
from app.web.templating import redirect, render

router = APIRouter()

_MOST_AT_A_GLANCE = 60
"""A week with more visits would bury the worklist, and is only on its own page."""


@router.get("/")
def start_page(request: Request) -> Response:
    return redirect(request, "/studies")


@router.get("/studies")
def studies_page(
    request: Request, session: DbSession, actor: CurrentActor, paging: PagingQuery
) -> Response:
    worklists = service.list_studies(session, actor, paging).map(
        lambda study: worklist(session, actor, study.code, Paging(limit=0))
    )
    return render(request, "studies/list.html", worklists=worklists)


# Not under /studies, where "new" could be a study's code.
@router.get("/new-study")
def new_study_page(request: Request, actor: CurrentActor) -> Response:
    actor.require_write()
    return _form_page(request, "studies/new.html", forms.new_study_form())


@router.post("/new-study")
def create_study_form(
    request: Request, session: DbSession, actor: CurrentActor, form: PostedForm
) -> Response:
    actor.require_write()
    with form.catching():
        study = service.create_study(session, actor, forms.read_new_study(form))
        return redirect(request, f"/studies/{study.code}", "The study is created.")
    return _form_page(request, "studies/new.html", form)


@router.get("/studies/{code}")
def worklist_page(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    paging: PagingQuery,
    code: str,
    flag: Flag | None = None,
    search: str = "",
    site: str = "",
) -> Response:
    found = worklist(session, actor, code, paging, flag=flag, search=search, site=site)
    coming = sum(found.counts[name] for name in ("overdue", "due_this_week", "needs_count"))
    is_at_a_glance = coming <= _MOST_AT_A_GLANCE and not (flag or search or paging.offset)
    week = clinic_week(session, actor, code, site) if is_at_a_glance else None
    return render(
        request,
        "studies/worklist.html",
        worklist=found,
        week=week,
        flag=flag,
        search=search,
        site=site,
    )


@router.get("/studies/{code}/week")
def week_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, site: str = ""
) -> Response:
    study, week = service.get_study(session, actor, code), clinic_week(session, actor, code, site)
    return render(request, "studies/week.html", study=study, week=week, site=site)


@router.get("/studies/{code}/drug-need")
def drug_need_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str
) -> Response:
    study = service.get_study(session, actor, code)
    need = drug_need(session, actor, code)
    return render(request, "studies/drug_need.html", study=study, need=need)


@router.get("/studies/{code}/settings")
def settings_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Response:
    study = service.get_study(session, actor, code)
    versions = service.list_versions(session, study, paging)
    return render(request, "studies/settings.html", study=study, versions=versions)


@router.get("/studies/{code}/edit")
def edit_study_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str
) -> Response:
    study = service.study_to_amend(session, actor, code)
    form = forms.settings_form(StudyView.model_validate(study))
    return _form_page(request, "studies/edit.html", form, study)


@router.post("/studies/{code}/edit")
def change_study_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study = service.study_to_amend(session, actor, code)
    with form.catching():
        change, note = read_both(form, forms.read_study_change, forms.read_change_note)
        # What is saved is what was previewed: a form edited since is previewed again.
        digest = hashlib.sha256(change.model_dump_json().encode()).hexdigest()
        if note.version == study.version and form.text("previewed") != digest:
            preview = preview_amendment(session, actor, code, change)
            if preview.compared or preview.stopped:
                form = form.with_text("previewed", digest)
                return _form_page(request, "studies/edit.html", form, study, preview)
        change_study(session, actor, code, change, version=note.version, reason=note.reason)
        return redirect(request, f"/studies/{study.code}/settings", "The settings are saved.")
    session.rollback()
    return _form_page(request, "studies/edit.html", form, study)


@router.get("/studies/{code}/closure")
def closure_page(request: Request, session: DbSession, actor: CurrentActor, code: str) -> Response:
    study = service.study_to_amend(session, actor, code)
    form = Form({"closed": "no" if study.is_closed else "yes"})
    return _form_page(request, "studies/closure.html", form, study)


@router.post("/studies/{code}/closure")
def closure_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study, closed = service.study_to_amend(session, actor, code), form.text("closed") != "no"
    with form.catching():
        set_closure(session, actor, code, closed=closed, reason=read_reason(form))
        notice = "The study is closed." if closed else "The study is open again."
        return redirect(request, f"/studies/{study.code}", notice)
    session.rollback()
    return _form_page(request, "studies/closure.html", form, study)


def _form_page(
    request: Request,
    template: str,
    form: Form,
    study: Study | None = None,
    preview: AmendmentPreview | None = None,
) -> Response:
    return render(
        request,
        template,
        status_code=form.status_code,
        form=form,
        study=study,
        preview=preview,
        time_zones=time_zones(),
    )
