"""A study's Model page, a fit's page, and adopting a fit."""

from fastapi import APIRouter, Response

from app.learning import charts, service
from app.learning.predictions import MOST_COUNTS
from app.learning.scorecard import FEWEST_COUNTS, FEWEST_PATIENTS, scorecard
from app.learning.service import FitView
from app.paging import Paging
from app.web.context import StudyAmendContext, StudyContext
from app.web.forms.studies import read_change_note

router = APIRouter(prefix="/studies/{code}")

_FITS_SHOWN = 10


@router.get("/model")
def model_page(ctx: StudyContext) -> Response:
    return ctx.render(
        "learning/model.html",
        card=scorecard(*ctx.for_study),
        fits=service.list_fits(*ctx.for_study, Paging(limit=_FITS_SHOWN)),
        charts=charts,
        limits={"counts": FEWEST_COUNTS, "patients": FEWEST_PATIENTS, "scored": MOST_COUNTS},
    )


@router.post("/fits")
def start_fit_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission():
        return ctx.redirect(f"{ctx.url}/fits/{service.start_fit(*ctx.for_study).id}")
    return model_page(ctx)


@router.get("/fits/{task_id}")
def fit_page(ctx: StudyContext, task_id: str) -> Response:
    task = service.get_fit(*ctx.for_study, task_id)
    fit, refusals = FitView.of(task), service.REFUSALS
    return ctx.render("learning/fit.html", task=task, fit=fit, charts=charts, refusals=refusals)


@router.get("/fits/{task_id}/adopt")
def adoption_page(ctx: StudyAmendContext, task_id: str) -> Response:
    return ctx.render(
        "learning/adopt.html",
        version=ctx.study.version,
        fit=FitView.of(service.get_fit(*ctx.for_study, task_id)),
        preview=service.preview_adoption(*ctx.for_study, task_id),
    )


@router.post("/fits/{task_id}/adopt")
def adopt_fit_form(ctx: StudyAmendContext, task_id: str) -> Response:
    with ctx.submission() as form:
        note = read_change_note(form)
        service.adopt_fit(*ctx.for_study, task_id, note.reason, note.version)
        notice = "The fit is adopted. Every patient on study is being planned again."
        return ctx.redirect(f"{ctx.url}/model", notice)
    return adoption_page(ctx, task_id)
