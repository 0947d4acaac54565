"""The pages that stop a patient's advice or let it go on: holds, participation and queries."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.errors import NotFound
from app.patients import stops
from app.patients.schemas import ParticipationChange
from app.patients.stops import QueryView, answer_query, list_queries
from app.patients.tables import Hold, Patient
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms.fields import TEXT, read_form
from app.web.forms.patients import read_answer, read_reason
from app.web.forms.state import Form, PostedForm
from app.web.pages.patients import EditablePatient, back_to, key_of
from app.web.templating import render

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}")


@router.get("/hold")
def hold_page(request: Request, patient: EditablePatient, end: int | None = None) -> Response:
    ending = None if end is None else _hold(patient, str(end))
    return render(request, "patients/hold.html", patient=patient, form=Form(), ending=ending)


@router.post("/hold")
def hold_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    # Never a toggle: two people who both put a patient on hold must not end the hold.
    ending = _hold(patient, form.text("hold_id")) if form.text("hold_id") else None

    def save() -> str:
        if ending is None:
            stops.place_hold(session, actor, *key_of(patient), read_reason(form))
            return "The patient is on hold."
        stops.end_hold(session, actor, *key_of(patient), ending.id, read_reason(form))
        return (
            "That hold has ended, but another stands." if patient.holds else "The hold has ended."
        )

    return _saved(request, session, patient, form, save, "hold", ending=ending)


@router.get("/override")
def override_page(request: Request, patient: EditablePatient) -> Response:
    return render(request, "patients/override.html", patient=patient, form=Form())


@router.post("/override")
def end_override_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    def save() -> str:
        stops.end_override(session, actor, *key_of(patient), read_reason(form))
        return "The override has ended."

    return _saved(request, session, patient, form, save, "override")


@router.get("/review")
def review_page(request: Request, patient: EditablePatient) -> Response:
    return render(request, "patients/review.html", patient=patient, form=Form())


@router.post("/review")
def review_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    def save() -> str:
        stops.record_review(session, actor, *key_of(patient), read_reason(form))
        return "Your review is recorded."

    return _saved(request, session, patient, form, save, "review")


@router.get("/participation")
def participation_page(request: Request, patient: EditablePatient) -> Response:
    form = Form({"status": patient.participation})
    return render(request, "patients/participation.html", patient=patient, form=form)


@router.post("/participation")
def participation_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    def save() -> str:
        change = read_form(form, ParticipationChange, {"status": TEXT, "reason": TEXT})
        stops.set_participation(session, actor, *key_of(patient), change.status, change.reason)
        return (
            "The patient is active." if change.status == "active" else "The patient is off study."
        )

    return _saved(request, session, patient, form, save, "participation")


@router.get("/queries/{query_id}")
def query_page(
    request: Request, session: DbSession, patient: EditablePatient, query_id: int
) -> Response:
    query = _query(session, patient, query_id)
    return render(request, "patients/query.html", patient=patient, form=Form(), query=query)


@router.post("/queries/{query_id}")
def answer_query_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    query_id: int,
    form: PostedForm,
) -> Response:
    query = _query(session, patient, query_id)

    def save() -> str:
        given, reason = read_answer(form)
        answer_query(session, actor, *key_of(patient), query.id, given, reason)
        return f"The query is {given}."

    return _saved(request, session, patient, form, save, "query", query=query)


def _saved(
    request: Request,
    session: Session,
    patient: Patient,
    form: Form,
    save: Callable[[], str],
    page: str,
    **context: object,
) -> Response:
    """Back to the patient with the notice that `save` gives, or to `page` with its refusal."""
    with form.catching():
        return back_to(request, patient, save())
    session.rollback()
    template = f"patients/{page}.html"
    return render(request, template, status_code=422, patient=patient, form=form, **context)


def _hold(patient: Patient, hold_id: str) -> Hold:
    for hold in patient.holds:
        if str(hold.id) == hold_id:
            return hold
    raise NotFound("This patient has no such hold, or it has ended already.")


def _query(session: Session, patient: Patient, query_id: int) -> QueryView:
    for query in list_queries(session, patient):
        if query.id == query_id:
            return query
    raise NotFound("This patient has no such query.")
