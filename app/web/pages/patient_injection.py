"""The page that confirms the advised injection as given."""

from fastapi import APIRouter, Request, Response

from app.advice.as_advised import injection_due, record_as_advised
from app.advice.current import current_advice
from app.patients.tables import Patient
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms.state import Form, PostedForm
from app.web.pages.patients import EditablePatient, back_to, key_of, recorded_notice
from app.web.templating import render

router = APIRouter(prefix="/studies/{code}/patients/{subject_id}/as-advised")


@router.get("")
def as_advised_page(request: Request, patient: EditablePatient) -> Response:
    return _page(request, patient, Form())


@router.post("")
def as_advised_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    patient: EditablePatient,
    form: PostedForm,
) -> Response:
    with form.catching():
        recorded = record_as_advised(session, actor, *key_of(patient), form.text("plan_id"))
        return back_to(request, patient, recorded_notice(recorded))
    session.rollback()
    return _page(request, patient, form)


def _page(request: Request, patient: Patient, form: Form) -> Response:
    advice = current_advice(patient)
    # After a refusal, a second click must not record a dose that nobody has read.
    due = None if form.errors else injection_due(advice, patient.today())
    return render(
        request,
        "patients/as_advised.html",
        status_code=form.status_code,
        patient=patient,
        advice=advice,
        due=due,
        form=form,
    )
