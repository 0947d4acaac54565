"""The pages of a study's long work: its model and fits, and its comparisons of protocols."""

from fastapi import APIRouter, Response

from app.learning import charts, service
from app.learning.predictions import MOST_COUNTS
from app.learning.scorecard import FEWEST_COUNTS, FEWEST_PATIENTS, scorecard
from app.learning.service import FitView
from app.paging import Paging
from app.tasks.service import cancel_task
from app.trial import service as trials
from app.trial.report import FOR_TEMPLATES
from app.trial.request import MAX_PATIENTS
from app.trial.scenarios import Scenario
from app.web.context import PagingQuery, StudyAmendContext, StudyContext
from app.web.forms.comparisons import SHARED_BY_ARMS, comparison_form, edited_rows, read_comparison
from app.web.forms.studies import read_change_note
from app.web.responses import local_path

router = APIRouter(prefix="/studies/{code}")

_FITS_SHOWN = 10
_SCENARIOS = [scenario for scenario in Scenario if scenario is not Scenario.AS_MODELLED]
"""That one is `paper` by another name."""


@router.get("/model")
def model_page(ctx: StudyContext) -> Response:
    return ctx.render(
        "learning/model.html",
        card=scorecard(ctx.session, ctx.study),
        fits=service.list_fits(ctx.session, ctx.study, Paging(limit=_FITS_SHOWN)),
        charts=charts,
        limits={"counts": FEWEST_COUNTS, "patients": FEWEST_PATIENTS, "scored": MOST_COUNTS},
    )


@router.post("/fits")
def start_fit_form(ctx: StudyAmendContext) -> Response:
    with ctx.submission():
        return ctx.redirect(f"{ctx.url}/fits/{service.start_fit(ctx.session, ctx.study).id}")
    return model_page(ctx)


@router.get("/fits/{task_id}")
def fit_page(ctx: StudyContext, task_id: str) -> Response:
    task = service.get_fit(ctx.session, ctx.study, task_id)
    fit, refusals = FitView.of(task), service.REFUSALS
    return ctx.render("learning/fit.html", task=task, fit=fit, charts=charts, refusals=refusals)


@router.get("/fits/{task_id}/adopt")
def adoption_page(ctx: StudyAmendContext, task_id: str) -> Response:
    return ctx.render(
        "learning/adopt.html",
        version=ctx.study.version,
        fit=FitView.of(service.get_fit(ctx.session, ctx.study, task_id)),
        preview=service.preview_adoption(ctx.session, ctx.study, task_id),
    )


@router.post("/fits/{task_id}/adopt")
def adopt_fit_form(ctx: StudyAmendContext, task_id: str) -> Response:
    with ctx.submission() as form:
        version, reason = read_change_note(form)
        service.adopt_fit(ctx.session, ctx.study, task_id, reason, version)
        notice = "The fit is adopted. Every patient on study is being planned again."
        return ctx.redirect(f"{ctx.url}/model", notice)
    return adoption_page(ctx, task_id)


@router.get("/comparisons")
def comparisons_page(ctx: StudyContext, paging: PagingQuery) -> Response:
    return _comparisons_page(ctx, paging)


@router.post("/comparisons")
def start_comparison_form(ctx: StudyAmendContext) -> Response:
    seconds = None
    with ctx.submission() as form:
        asked = read_comparison(form, ctx.study)
        if form.text("action") != "estimate":
            task = trials.start_comparison(ctx.session, ctx.study, asked)
            return ctx.redirect(f"{ctx.url}/comparisons/{task.id}")
        seconds = trials.comparison_request(ctx.study, asked).estimated_seconds
    return _comparisons_page(ctx, Paging(), seconds)


@router.get("/comparisons/{task_id}")
def comparison_page(ctx: StudyContext, task_id: str) -> Response:
    task = trials.get_comparison(ctx.session, ctx.study, task_id)
    result = trials.ComparisonView.of(task).result
    return ctx.render("trial/comparison.html", task=task, result=result, **FOR_TEMPLATES)


def _comparisons_page(ctx: StudyContext, paging: Paging, seconds: int | None = None) -> Response:
    form = ctx.form_or(comparison_form(ctx.study))
    return ctx.render(
        "trial/comparisons.html",
        form=form,
        edited=edited_rows(form, ctx.study),
        shared_by_arms=SHARED_BY_ARMS,
        seconds=seconds,
        comparisons=trials.list_comparisons(ctx.session, ctx.study, paging),
        scenarios=_SCENARIOS,
        max_patients=MAX_PATIENTS,
        **FOR_TEMPLATES,
    )


@router.post("/tasks/{task_id}/cancel")
def submit_task_cancellation(ctx: StudyContext, task_id: str) -> Response:
    task = cancel_task(ctx.session, ctx.study, task_id)
    return ctx.redirect(local_path(ctx.form.text("back"), ctx.url), f"Cancelled: {task.title}.")
