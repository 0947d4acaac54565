"""Starting a study's comparison, and reading it. A comparison changes nothing in the study."""

from typing import Annotated

from pydantic import Field

from app.database import Session
from app.errors import Conflict
from app.exports.files import Download
from app.paging import Page, Paging
from app.planning.fields import Input, Label, limited, merge_patch, validated, with_examples
from app.planning.parameters import ModelName, Population
from app.planning.request import PERIOD_DAYS, Objective, Protocol
from app.planning.wording import utc_time
from app.studies.schemas import SettingsView
from app.studies.tables import Study
from app.tasks.service import TaskSummary, get_task, list_tasks, start_task
from app.tasks.tables import Task
from app.trial.report import render_comparisons
from app.trial.request import LETTERS, ArmSettings, ComparisonRequest, SimpleRule, TrialDesign
from app.trial.result import ComparisonResult
from app.trial.simulation import COMPARISON


class ArmChange(Input):
    """A key left out is the study's, also inside `protocol`, `objective` and `population`."""

    name: Label = ""
    rule: SimpleRule | None = None
    """A simple rule that treats this arm's patients in place of the planner."""
    model: ModelName | None = None
    protocol: Protocol | None = None
    objective: Objective | None = None
    population: Population | None = None
    """What this arm's planner believes. It does not change the patients."""


class NewComparison(TrialDesign):
    model_config = with_examples({"arms": [{"name": "As now"}, {"protocol": {"doses": [10]}}]})

    arms: Annotated[list[ArmChange], Field(min_length=1, max_length=len(LETTERS))] = [ArmChange()]
    """The first gives the quarterly rule and the best rule their protocol. Its threshold and
    objective judge all arms."""
    horizon_days: Annotated[int, *limited(*PERIOD_DAYS, "days")] | None = None
    """The length of every arm that sets none. Default: the study's."""


class ComparisonView(TaskSummary):
    result: ComparisonResult | None
    """Null until it is done."""


def comparison_request(study: Study, asked: NewComparison) -> ComparisonRequest:
    base = SettingsView.model_validate(study).model_dump(include={*ArmSettings.model_fields})
    base["name"] = ""
    base["protocol"]["horizon_days"] = asked.horizon_days or study.protocol.horizon_days
    changes = (arm.model_dump(exclude_unset=True) for arm in asked.arms)
    arms = [merge_patch(base, {k: v for k, v in each.items() if v is not None}) for each in changes]
    chosen = {name: getattr(asked, name) for name in TrialDesign.model_fields}
    parts = {"population": study.population.for_model(study.model), "start_date": study.today()}
    return validated(ComparisonRequest, {**chosen, **parts, "arms": arms})


def start_comparison(session: Session, study: Study, asked: NewComparison) -> Task:
    """Queue a comparison, on the study's settings as they are now."""
    session.actor.require_amend(study.code)
    request = comparison_request(study, asked)
    shown = request.model_dump(include={*TrialDesign.model_fields}) | {
        "arms": [arm.name for arm in request.arms],
        "horizon_days": request.horizon_days,
        "estimated_seconds": request.estimated_seconds,
    }
    return start_task(session, study, COMPARISON, request, shown)


def get_comparison(session: Session, study: Study, task_id: str) -> Task:
    return get_task(session, study, task_id, COMPARISON.name)


def list_comparisons(session: Session, study: Study, paging: Paging) -> Page[TaskSummary]:
    return list_tasks(session, study, paging, COMPARISON.name).map(TaskSummary.of)


def comparison_report(session: Session, study: Study, task_id: str) -> Download:
    task = get_comparison(session, study, task_id)
    result = ComparisonView.of(task).result
    if result is None:
        raise Conflict(f"This comparison has no result to report: its status is {task.status}.")
    name = f"comparison {task.id[:8]}"
    lead = f"{task.study.name} ({task.study.code}) · {name} · {utc_time(task.created_at)}"
    return Download(f"{task.study.code} {name}", render_comparisons([result], lead).encode())
