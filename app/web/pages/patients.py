"""A patient's page, with what a visit needs: entries, sign-off, and "Given as advised"."""

from fastapi import APIRouter, Response

from app.advice.current import current_advice
from app.advice.plans import PlanSummary
from app.advice.publishing import refresh_if_outdated
from app.advice.sign_off import injection_due, record_as_advised, sign_off, version_of
from app.errors import NotFound
from app.patients.entries import (
    EntryView,
    Recorded,
    add_entry,
    correct_entry,
    list_entries,
    void_entry,
)
from app.patients.history import history_of
from app.patients.readings import EntryKind
from app.patients.replanning import request_plan
from app.patients.service import patient_plans
from app.patients.stops import list_queries
from app.planning.wording import long_date
from app.web.context import PagingQuery, PatientContext, PatientEditContext, PatientRecordContext
from app.web.forms import patients as forms
from app.web.forms.state import WHOLE_FORM, Form
from app.web.pages.plan_display import PlanDisplay

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}")

_NAMES = {"measurement": "count", "sample": "sample", "injection": "injection", "weight": "weight"}


@router.get("")
def patient_page(ctx: PatientContext) -> Response:
    patient = ctx.patient
    refresh_if_outdated(ctx.session, patient)
    today, advice = patient.today(), current_advice(patient)
    entries = list_entries(ctx.session, patient)
    pending = [entry for entry in entries if entry.pending]
    shown = {name: forms.entry_form(today, name) for name in _NAMES.values()}
    if pending or patient.protocol.result_delay_days:
        # A result that comes today is not of today's sample.
        shown["count"] = forms.entry_form(pending[0].date if len(pending) == 1 else None, "count")
    return ctx.render(
        "patients/patient.html",
        today=today,
        advice=advice,
        is_injection_due=injection_due(advice, ctx.actor, today) is not None,
        view=PlanDisplay.of(patient.plan, advice),
        entries=entries[::-1],
        pending=pending,
        queries=list_queries(ctx.session, patient),
        forms=shown | {"sign-off": Form(prefix="sign-off"), ctx.form.prefix: ctx.form},
    )


@router.post("/measurements")
def record_count_form(ctx: PatientRecordContext) -> Response:
    return _record(ctx, "measurement")


@router.post("/samples")
def record_sample_form(ctx: PatientRecordContext) -> Response:
    return _record(ctx, "sample")


@router.post("/injections")
def record_injection_form(ctx: PatientRecordContext) -> Response:
    return _record(ctx, "injection")


@router.post("/weights")
def record_weight_form(ctx: PatientRecordContext) -> Response:
    return _record(ctx, "weight")


@router.post("/sign-off")
def sign_off_patient_form(ctx: PatientEditContext) -> Response:
    with ctx.submission() as form:
        form.prefix = "sign-off"
        given = forms.read_sign_off(form)
        # The plan that was on the screen, which may no longer be the newest.
        sign_off(ctx.session, form.text("plan_id"), given)
        notice = "Your order is recorded." if given.order else f"The plan is {given.verdict}."
        return ctx.redirect(ctx.url, notice)
    return patient_page(ctx)


@router.get("/as-advised")
def as_advised_page(ctx: PatientRecordContext) -> Response:
    patient = ctx.patient
    advice = current_advice(patient)
    # After a change of advice, a second click must not record a dose that nobody has read.
    is_stale = WHOLE_FORM in ctx.form.errors
    due = None if is_stale else injection_due(advice, ctx.actor, patient.today())
    shown = {"seen": version_of(advice), "pending": history_of(ctx.session, patient).pending}
    return ctx.render("patients/as_advised.html", advice=advice, due=due, **shown)


@router.post("/as-advised")
def as_advised_form(ctx: PatientRecordContext) -> Response:
    with ctx.submission() as form:
        seen, checks, lot = form.text("plan_id"), forms.read_checks(form), form.text("lot")
        if recorded := record_as_advised(ctx.session, ctx.patient, seen, checks, lot):
            return ctx.redirect(ctx.url, _notice(recorded))
        return ctx.redirect(ctx.url, "Do not inject. A check failed, so the patient is on hold.")
    return as_advised_page(ctx)


@router.get("/entries/{entry_id}")
def entry_page(ctx: PatientRecordContext, entry_id: int) -> Response:
    entry = _entry(ctx, entry_id)
    values = entry.model_dump(include={"cd4", "ki67_count", "dose", "weight_kg", "lot"})
    shown = {"": forms.entry_form(entry.date, "", **values), "void": Form(prefix="void")}
    posted = {ctx.form.prefix: ctx.form} if ctx.form.errors else {}
    return ctx.render("patients/entry.html", entry=entry, forms=shown | posted)


@router.post("/entries/{entry_id}/correction")
def correct_entry_form(ctx: PatientRecordContext, entry_id: int) -> Response:
    kind = _entry(ctx, entry_id).kind
    with ctx.submission() as form:
        new, reason = forms.read_correction(form, kind, ctx.patient.timezone)
        recorded = correct_entry(ctx.session, ctx.patient, entry_id, new, reason)
        return ctx.redirect(ctx.url, " ".join(["The entry is corrected.", *recorded.notes]))
    return entry_page(ctx, entry_id)


@router.post("/entries/{entry_id}/void")
def void_entry_form(ctx: PatientRecordContext, entry_id: int) -> Response:
    entry = _entry(ctx, entry_id)
    with ctx.submission() as form:
        form.prefix = "void"
        void_entry(ctx.session, ctx.patient, entry.id, forms.read_reason(form))
        return ctx.redirect(ctx.url, "The entry is voided.")
    return entry_page(ctx, entry_id)


@router.post("/plans")
def plan_again_form(ctx: PatientEditContext) -> Response:
    request_plan(ctx.session, ctx.patient)
    return ctx.redirect(ctx.url)


@router.get("/plans")
def patient_plans_page(ctx: PatientContext, paging: PagingQuery) -> Response:
    plans = patient_plans(ctx.session, ctx.patient, paging).map(PlanSummary.of)
    return ctx.render("patients/plans.html", plans=plans)


def _record(ctx: PatientRecordContext, kind: EntryKind) -> Response:
    timezone = ctx.patient.timezone
    with ctx.submission() as form:
        form.prefix = _NAMES[kind]
        recorded = add_entry(ctx.session, ctx.patient, forms.read_entry(form, kind, timezone))
        return ctx.redirect(ctx.url, _notice(recorded))
    return patient_page(ctx)


def _notice(recorded: Recorded) -> str:
    entry = recorded.entry
    done = "was there already" if recorded.outcome == "duplicate" else "is recorded"
    return " ".join(
        [f"The {_NAMES[entry.kind]} of {long_date(entry.date)} {done}.", *recorded.notes]
    )


def _entry(ctx: PatientRecordContext, entry_id: int) -> EntryView:
    for entry in list_entries(ctx.session, ctx.patient):
        if entry.id == entry_id:
            return entry
    raise NotFound("This patient has no such entry.")
