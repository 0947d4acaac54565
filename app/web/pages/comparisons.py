"""A study's Protocols page, and a comparison's page."""

from fastapi import APIRouter, Response

from app.paging import Paging
from app.trial import service
from app.trial.report import FOR_TEMPLATES
from app.trial.request import MAX_PATIENTS
from app.trial.scenarios import Scenario
from app.web.context import PagingQuery, StudyAmendContext, StudyContext
from app.web.forms.comparisons import OF_THE_STUDY, comparison_form, edited_rows, read_comparison

router = APIRouter(prefix="/studies/{code}/comparisons")

_SCENARIOS = [scenario for scenario in Scenario if scenario is not Scenario.AS_MODELLED]
"""That one is `paper` by another name."""


@router.get("")
def comparisons_page(ctx: StudyContext, paging: PagingQuery) -> Response:
    return _comparisons_page(ctx, paging)


@router.post("")
def start_comparison_form(ctx: StudyAmendContext) -> Response:
    seconds = None
    with ctx.submission() as form:
        asked = read_comparison(form, ctx.study)
        if form.text("action") != "estimate":
            task = service.start_comparison(*ctx.for_study, asked)
            return ctx.redirect(f"{ctx.url}/comparisons/{task.id}")
        seconds = service.request_for(ctx.study, asked).estimated_seconds
    return _comparisons_page(ctx, Paging(), seconds)


@router.get("/{task_id}")
def comparison_page(ctx: StudyContext, task_id: str) -> Response:
    task = service.get_comparison(*ctx.for_study, task_id)
    result = service.ComparisonView.of(task).result
    return ctx.render("trial/comparison.html", task=task, result=result, **FOR_TEMPLATES)


def _comparisons_page(ctx: StudyContext, paging: Paging, seconds: int | None = None) -> Response:
    form = ctx.form_or(comparison_form(ctx.study))
    return ctx.render(
        "trial/comparisons.html",
        form=form,
        edited=edited_rows(form, ctx.study),
        of_the_study=OF_THE_STUDY,
        seconds=seconds,
        comparisons=service.list_comparisons(*ctx.for_study, paging),
        scenarios=_SCENARIOS,
        max_patients=MAX_PATIENTS,
        **FOR_TEMPLATES,
    )
