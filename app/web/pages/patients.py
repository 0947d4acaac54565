"""A patient's page, with the forms that stand on it: quick entry and sign-off."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from sqlalchemy.orm import Session

from app.actor import Actor
from app.advice.ageing import refresh_if_outdated
from app.advice.as_advised import injection_due
from app.advice.current import current_advice
from app.advice.plan_views import PlanSummary
from app.advice.sign_off import sign_off
from app.display import patient_url
from app.patients.entries import Recorded, add_entry, list_entries
from app.patients.readings import Kind
from app.patients.replanning import request_plan
from app.patients.service import get_patient, patient_plans
from app.patients.stops import list_queries
from app.patients.tables import Patient
from app.planning.wording import long_date
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.forms import patients as forms
from app.web.forms.plans import read_sign_off
from app.web.forms.state import Form, PostedForm
from app.web.pages.plan_display import PlanDisplay
from app.web.templating import redirect, render

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}")

_ENTRY_NAMES = {"measurement": "count", "injection": "injection", "weight": "weight"}


def _patient(session: DbSession, actor: CurrentActor, code: str, subject_id: str) -> Patient:
    return get_patient(session, actor, code, subject_id)


ThePatient = Annotated[Patient, Depends(_patient)]


def _patient_to_edit(actor: CurrentActor, patient: ThePatient) -> Patient:
    actor.require_write()
    return patient


EditablePatient = Annotated[Patient, Depends(_patient_to_edit)]


@router.get("")
def patient_page(request: Request, session: DbSession, patient: ThePatient) -> Response:
    refresh_if_outdated(session, patient)
    return _page(request, session, patient)


@router.post("/measurements")
def record_count_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    return _record(request, session, actor, patient, form, "measurement")


@router.post("/injections")
def record_injection_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    return _record(request, session, actor, patient, form, "injection")


@router.post("/weights")
def record_weight_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    return _record(request, session, actor, patient, form, "weight")


@router.post("/sign-off")
def sign_off_patient_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    with form.catching():
        # The plan that was on the screen, which may no longer be the newest.
        seen, given = form.text("plan_id"), read_sign_off(form)
        sign_off(session, actor, seen, given)
        return back_to(request, patient, f"The plan is {given.verdict}.")
    return _refused(request, session, patient, "sign-off", form)


@router.post("/plans")
def plan_again_form(
    request: Request, session: DbSession, actor: CurrentActor, patient: EditablePatient
) -> Response:
    request_plan(session, actor, *key_of(patient))
    return back_to(request, patient)


@router.get("/plans")
def patient_plans_page(
    request: Request, session: DbSession, patient: ThePatient, paging: PagingQuery
) -> Response:
    plans = patient_plans(session, patient, paging).map(PlanSummary.of)
    return render(request, "patients/plans.html", patient=patient, plans=plans)


def key_of(patient: Patient) -> tuple[str, str]:
    return patient.study.code, patient.subject_id


def back_to(request: Request, patient: Patient, notice: str = "") -> Response:
    return redirect(request, patient_url(*key_of(patient)), notice)


def recorded_notice(recorded: Recorded) -> str:
    entry = recorded.entry
    done = "was there already" if recorded.outcome == "duplicate" else "is recorded"
    notice = f"The {_ENTRY_NAMES[entry.kind]} of {long_date(entry.date)} {done}."
    return " ".join([notice, *recorded.notes])


def _record(
    request: Request, session: Session, actor: Actor, patient: Patient, form: Form, kind: Kind
) -> Response:
    with form.catching():
        new = forms.read_entry(form, kind, patient.timezone)
        recorded = add_entry(session, actor, *key_of(patient), new)
        return back_to(request, patient, recorded_notice(recorded))
    return _refused(request, session, patient, _ENTRY_NAMES[kind], form)


def _refused(
    request: Request, session: Session, patient: Patient, name: str, form: Form
) -> Response:
    session.rollback()
    form.prefix = name
    return _page(request, session, patient, form)


def _page(
    request: Request, session: Session, patient: Patient, refused: Form | None = None
) -> Response:
    today, advice = patient.today(), current_advice(patient)
    dates: dict[str, dt.date | None] = dict.fromkeys(_ENTRY_NAMES.values(), today)
    if patient.protocol.result_delay_days:
        dates["count"] = None  # A result that comes today is not of today's sample.
    blank = [forms.entry_form(date, name) for name, date in dates.items()]
    shown = {form.prefix: form for form in (*blank, Form(prefix="sign-off"), refused) if form}
    return render(
        request,
        "patients/patient.html",
        status_code=refused.status_code if refused else 200,
        patient=patient,
        today=today,
        advice=advice,
        is_injection_due=injection_due(advice, today) is not None,
        view=PlanDisplay.of(patient.plan, advice),
        entries=list_entries(session, patient)[::-1],
        count_form=shown["count"],
        injection_form=shown["injection"],
        weight_form=shown["weight"],
        queries=list_queries(session, patient),
        sign_off_form=shown["sign-off"],
    )
