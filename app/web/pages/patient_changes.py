"""The pages that change a patient's details or site, or stop their advice or let it go on."""

from fastapi import APIRouter, Response

from app.errors import NotFound
from app.patients import stops
from app.patients.schemas import ParticipationChange, PatientDetails
from app.patients.service import save_patient
from app.patients.tables import Hold
from app.web.api.patients import RowId
from app.web.context import PatientEditContext, PatientRecordContext
from app.web.forms import patients as forms
from app.web.forms.fields import TEXT, read_both, read_form
from app.web.forms.patients import read_answer, read_reason
from app.web.forms.state import Form
from app.web.forms.studies import read_change_note, read_chosen_site

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}")

_ENDED_ALREADY = "That hold has ended already, so nothing was changed."


@router.get("/hold")
def hold_page(ctx: PatientRecordContext, end: int | None = None) -> Response:
    ending = _hold_to_end(ctx, str(end or ""))
    if end and ending is None:
        return ctx.redirect(ctx.url, _ENDED_ALREADY)
    return ctx.render("patients/hold.html", ending=ending)


@router.post("/hold")
def hold_form(ctx: PatientRecordContext) -> Response:
    # Never a toggle: two people who both put a patient on hold must not end the hold.
    ending = _hold_to_end(ctx, ctx.form.text("hold_id"))
    if ctx.form.text("hold_id") and ending is None:
        return ctx.redirect(ctx.url, _ENDED_ALREADY)
    with ctx.submission() as form:
        if ending is None:
            stops.place_hold(ctx.session, ctx.patient, read_reason(form))
            return ctx.redirect(ctx.url, "The patient is on hold.")
        stops.end_hold(ctx.session, ctx.patient, ending.id, read_reason(form))
        if ctx.patient.holds:
            return ctx.redirect(ctx.url, "That hold has ended, but another stands.")
        return ctx.redirect(ctx.url, "The hold has ended.")
    return hold_page(ctx, ending.id if ending else None)


@router.get("/override")
def override_page(ctx: PatientEditContext) -> Response:
    return ctx.render("patients/override.html")


@router.post("/override")
def end_override_form(ctx: PatientEditContext) -> Response:
    name = "order" if any(each.order_date for each in ctx.patient.overrides) else "override"
    with ctx.submission() as form:
        stops.end_override(ctx.session, ctx.patient, read_reason(form))
        return ctx.redirect(ctx.url, f"The {name} has ended.")
    return override_page(ctx)


@router.get("/review")
def review_page(ctx: PatientEditContext) -> Response:
    return ctx.render("patients/review.html")


@router.post("/review")
def review_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        stops.record_review(ctx.session, ctx.patient, read_reason(form))
        return ctx.redirect(ctx.url, "Your review is recorded.")
    return review_page(ctx)


@router.get("/participation")
def participation_page(ctx: PatientEditContext) -> Response:
    form = ctx.form_or(Form({"status": ctx.patient.participation}))
    return ctx.render("patients/participation.html", form=form)


@router.post("/participation")
def participation_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        change = read_form(form, ParticipationChange, {"status": TEXT, "reason": TEXT})
        stops.set_participation(ctx.session, ctx.patient, change.status, change.reason)
        status = "active" if change.status == "active" else "off study"
        return ctx.redirect(ctx.url, f"The patient is {status}.")
    return participation_page(ctx)


@router.get("/queries/{query_id}")
def query_page(ctx: PatientEditContext, query_id: int) -> Response:
    for query in stops.list_queries(ctx.session, ctx.patient):
        if query.id == query_id:
            return ctx.render("patients/query.html", query=query)
    raise NotFound("This patient has no such query.")


@router.post("/queries/{query_id}")
def answer_query_form(ctx: PatientEditContext, query_id: RowId) -> Response:
    with ctx.submission() as form:
        answer, reason = read_answer(form)
        stops.answer_query(ctx.session, ctx.patient, query_id, answer, reason)
        return ctx.redirect(ctx.url, f"The query is {answer}.")
    return query_page(ctx, query_id)


def _hold_to_end(ctx: PatientRecordContext, hold_id: str) -> Hold | None:
    if not hold_id:
        return None
    ctx.actor.require_write()
    return next((hold for hold in ctx.patient.holds if str(hold.id) == hold_id), None)


@router.get("/site")
def move_page(ctx: PatientEditContext) -> Response:
    form = ctx.form_or(Form({"version": str(ctx.patient.version)}))
    return ctx.render("sites/move.html", form=form)


@router.post("/site")
def move_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        site, note = read_both(form, read_chosen_site, read_change_note)
        save_patient(ctx.session, ctx.study, ctx.subject_id, PatientDetails(), *note, site)
        return ctx.redirect(ctx.url, "The patient is moved.")
    return move_page(ctx)


@router.get("/details")
def details_page(ctx: PatientEditContext) -> Response:
    return ctx.render("patients/details.html", form=ctx.form_or(forms.details_form(ctx.patient)))


@router.post("/details")
def change_details_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        details, note = read_both(form, forms.read_details, read_change_note)
        save_patient(ctx.session, ctx.study, ctx.subject_id, details, *note)
        return ctx.redirect(ctx.url, "The details are saved.")
    return details_page(ctx)
