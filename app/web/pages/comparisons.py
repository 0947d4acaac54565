"""A study's Protocols page, and a comparison's page."""

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from app.actor import Actor
from app.paging import Paging
from app.studies.service import get_study, study_to_amend
from app.studies.tables import Study
from app.trial.comparison import service
from app.trial.comparison.report import FOR_TEMPLATES
from app.trial.comparison.request import MAX_PATIENTS
from app.trial.comparison.service import ComparisonView
from app.trial.scenarios import Scenario
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.forms.comparisons import comparison_form, edited_rows, read_comparison
from app.web.forms.state import Form, PostedForm
from app.web.templating import redirect, render

router = APIRouter(prefix="/studies/{code}/comparisons")

_SCENARIOS = [scenario for scenario in Scenario if scenario is not Scenario.AS_MODELLED]
"""That one is `paper` by another name."""


@router.get("")
def comparisons_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, paging: PagingQuery
) -> Response:
    study = get_study(session, actor, code)
    return _comparisons_page(request, session, actor, study, comparison_form(study), paging)


@router.post("")
def start_comparison_form(
    request: Request, session: DbSession, actor: CurrentActor, code: str, form: PostedForm
) -> Response:
    study, seconds = study_to_amend(session, actor, code), None
    with form.catching():
        asked = read_comparison(form, study)
        if form.text("action") != "estimate":
            task = service.start_comparison(session, actor, code, asked)
            return redirect(request, f"/studies/{study.code}/comparisons/{task.id}")
        seconds = service.request_for(study, asked).estimated_seconds
    session.rollback()
    return _comparisons_page(request, session, actor, study, form, Paging(), seconds)


@router.get("/{task_id}")
def comparison_page(
    request: Request, session: DbSession, actor: CurrentActor, code: str, task_id: str
) -> Response:
    task = service.get_comparison(session, actor, code, task_id)
    result = ComparisonView.of(task).result
    page = "trial/comparison.html"
    return render(request, page, study=task.study, task=task, result=result, **FOR_TEMPLATES)


def _comparisons_page(
    request: Request,
    session: Session,
    actor: Actor,
    study: Study,
    form: Form,
    paging: Paging,
    seconds: int | None = None,
) -> Response:
    return render(
        request,
        "trial/comparisons.html",
        status_code=form.status_code,
        study=study,
        form=form,
        edited=edited_rows(form, study),
        seconds=seconds,
        comparisons=service.list_comparisons(session, actor, study.code, paging),
        scenarios=_SCENARIOS,
        max_patients=MAX_PATIENTS,
        **FOR_TEMPLATES,
    )
