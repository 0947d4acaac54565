"""A study's Model page, a fit's page, and adopting a fit."""

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.actor import Actor
from app.learning import charts, service
from app.learning.predictions import MOST_COUNTS
from app.learning.scorecard import FEWEST_COUNTS, FEWEST_PATIENTS, scorecard
from app.learning.service import FitView
from app.paging import Paging
from app.studies.service import get_study, study_to_amend
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms.state import Form, PostedForm
from app.web.forms.studies import read_change_note
from app.web.templating import redirect, render

router = APIRouter(prefix="/studies/{code}")

_FITS_SHOWN = 10


@router.get("/model")
def model_page(request: Request, session: DbSession, actor: CurrentActor, code: str) -> Response:
    return _model_page(request, session, actor, code, Form())


@router.post("/fits")
def start_fit_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study = study_to_amend(session, actor, code)
    with form.catching():
        task = service.start_fit(session, actor, code)
        return redirect(request, f"/studies/{study.code}/fits/{task.id}")
    session.rollback()
    return _model_page(request, session, actor, code, form)


@router.get("/fits/{task_id}")
def fit_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> Response:
    task = service.get_fit(session, actor, code, task_id)
    return render(
        request,
        "learning/fit.html",
        study=task.study,
        task=task,
        fit=FitView.of(task),
        charts=charts,
        refusals=service.REFUSALS,
    )


@router.get("/fits/{task_id}/adopt")
def adoption_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> Response:
    return _adoption_page(request, session, actor, code, task_id, Form())


@router.post("/fits/{task_id}/adopt")
def adopt_fit_form(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    code: str,
    task_id: str,
    form: PostedForm,
) -> Response:
    study = study_to_amend(session, actor, code)
    with form.catching():
        note = read_change_note(form)
        service.adopt_fit(session, actor, code, task_id, note.reason, note.version)
        notice = "The fit is adopted. Every patient on study is being planned again."
        return redirect(request, f"/studies/{study.code}/model", notice)
    session.rollback()
    return _adoption_page(request, session, actor, code, task_id, form)


def _model_page(
    request: Request, session: Session, actor: Actor, code: str, form: Form
) -> Response:
    return render(
        request,
        "learning/model.html",
        status_code=form.status_code,
        form=form,
        study=get_study(session, actor, code),
        card=scorecard(session, actor, code),
        fits=service.list_fits(session, actor, code, Paging(limit=_FITS_SHOWN)),
        charts=charts,
        limits={"counts": FEWEST_COUNTS, "patients": FEWEST_PATIENTS, "scored": MOST_COUNTS},
    )


def _adoption_page(
    request: Request, session: Session, actor: Actor, code: str, task_id: str, form: Form
) -> Response:
    study = study_to_amend(session, actor, code)
    return render(
        request,
        "learning/adopt.html",
        status_code=form.status_code,
        form=form,
        study=study,
        version=study.version,
        fit=FitView.of(service.get_fit(session, actor, code, task_id)),
        preview=service.preview_adoption(session, actor, code, task_id),
    )
