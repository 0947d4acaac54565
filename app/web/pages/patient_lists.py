"""A study's patients together: the worklist, the week, the drug need, and enrolment."""

from fastapi import APIRouter, Response

from app.advice.differences import acknowledge_upgrade, changed_steps
from app.advice.worklist import Flag, clinic_week, worklist
from app.display import patient_url
from app.exports.drug_need import drug_need
from app.patients.entries import enrol_patient
from app.studies.service import chosen_site
from app.web.context import PagingQuery, StudyContext, StudyEditContext
from app.web.forms import patients as forms

router = APIRouter(prefix="/studies/{code}")

_MOST_AT_A_GLANCE = 60
"""A week with more visits would bury the worklist, and is only on its own page."""


@router.get("")
def worklist_page(
    ctx: StudyContext,
    paging: PagingQuery,
    flag: Flag | None = None,
    search: str = "",
    site: str = "",
) -> Response:
    found = worklist(ctx.session, ctx.study, paging, flag=flag, search=search, site=site)
    coming = sum(found.counts[name] for name in ("overdue", "due_this_week", "needs_count"))
    is_at_a_glance = coming <= _MOST_AT_A_GLANCE and not (flag or search or paging.offset)
    return ctx.render(
        "studies/worklist.html",
        worklist=found,
        week=clinic_week(ctx.session, ctx.study, site) if is_at_a_glance else None,
        upgraded=changed_steps(ctx.session, ctx.study),
        flag=flag,
        search=search,
        site=site,
    )


@router.post("/upgrade")
def acknowledge_upgrade_form(ctx: StudyContext) -> Response:
    acknowledge_upgrade(ctx.session, ctx.study, ctx.form.text("subject_ids").splitlines())
    return ctx.redirect(ctx.url, "The changes are now in the audit trail.")


@router.get("/week")
def week_page(ctx: StudyContext, site: str = "") -> Response:
    return ctx.render(
        "studies/week.html", week=clinic_week(ctx.session, ctx.study, site), site=site
    )


@router.get("/drug-need")
def drug_need_page(ctx: StudyContext, site: str = "") -> Response:
    return ctx.render(
        "studies/drug_need.html", need=drug_need(ctx.session, ctx.study, site), site=site
    )


@router.get("/enrol")
def enrol_page(ctx: StudyEditContext) -> Response:
    # The site is not chosen yet, so a date is offered only if it is today at every site.
    today, *others = {site.today() for site in ctx.study.sites} or {ctx.study.today()}
    return ctx.render(
        "patients/enrol.html",
        form=ctx.form_or(forms.entry_form(None if others else today, prefix="")),
    )


@router.post("/enrol")
def enrol_form(ctx: StudyEditContext) -> Response:
    with ctx.submission() as form:
        site = chosen_site(ctx.actor, ctx.study, form.text("site"))
        enrolment = forms.read_enrolment(form, (site or ctx.study).timezone)
        patient = enrol_patient(
            ctx.session, ctx.study, *enrolment, site=site.code if site else None
        )
        return ctx.redirect(patient_url(ctx.code, patient.subject_id), "The patient is enrolled.")
    return enrol_page(ctx)
