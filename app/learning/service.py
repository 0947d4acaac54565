"""Starting a study's fit, reading it, and adopting it. Nothing adopts itself."""

import datetime as dt
from typing import Literal, Self

from sqlalchemy import func, select

from app.advice.differences import AmendmentPreview, preview_amendment
from app.database import Session
from app.errors import Conflict
from app.imports.tables import Import
from app.learning.fitting import FIT
from app.learning.request import fit_request, require_within_limit
from app.learning.result import FitResult
from app.paging import Page, Paging
from app.patients.amendments import change_study
from app.patients.history import history_of
from app.patients.schemas import checked_reason
from app.patients.tables import Entry, Patient
from app.planning.request import StudySettings
from app.studies.schemas import StudyChange
from app.studies.service import lock_to_amend
from app.studies.tables import Study
from app.tasks.service import TaskSummary, get_task, list_tasks, start_task
from app.tasks.tables import Task

AdoptionStatus = Literal[
    "unfinished", "adoptable", "in_force", "outdated", "no_response", "unconverged", "uninformative"
]
REFUSALS: dict[AdoptionStatus, str] = {
    "unfinished": "This fit has no result to adopt.",
    "in_force": "The study's population is this fit already.",
    "outdated": (
        "Since this fit began, the study's model or population has changed, or an import has been "
        "undone. Fit it again."
    ),
    "no_response": (
        "This fit cannot be adopted, because the counts show no response to IL-7. With it, plans "
        "would treat no response as normal, and would advise injections in place of a review."
    ),
    "unconverged": "This fit did not converge. Its values are not reliable, and cannot be adopted.",
    "uninformative": "These records cannot determine any value, so there is nothing to adopt.",
}
"""Why a fit cannot be adopted."""


class FitView(TaskSummary):
    standing: AdoptionStatus
    """Only a fit that is `adoptable` can be adopted."""
    result: FitResult | None
    """Null until it is done."""

    @classmethod
    def of(cls, task: Task, **_: object) -> Self:
        result = FitResult.model_validate(task.result) if task.status == "done" else None
        return super().of(task, standing=_adoption_status(task, result), result=result)


def start_fit(session: Session, study: Study) -> Task:
    """Queue a fit to the records as they are now, of patients on study and off it."""
    session.actor.require_amend(study.code)
    rows = select(func.count()).select_from(Entry).join(Patient).where(Patient.study_id == study.id)
    rows = rows.where(Entry.voided_at.is_(None), Entry.kind.in_(["measurement", "injection"]))
    require_within_limit(session.scalars(rows).one())

    query = select(Patient).where(Patient.study_id == study.id).order_by(Patient.subject_id)
    everyone = session.scalars(query).all()
    real = [patient for patient in everyone if not patient.simulated] or list(everyone)
    sure = [patient for patient in real if not patient.queries]
    request = fit_request(
        StudySettings(model=study.model, protocol=study.protocol, population=study.population),
        ((patient.subject_id, history_of(session, patient)) for patient in sure),
        {
            "marked as simulated": sorted({p.subject_id for p in {*everyone} - {*real}}),
            "with an open query": [patient.subject_id for patient in real if patient.queries],
        },
    )
    asked = {"model": study.model, "patients": len(request.records)}
    return start_task(session, study, FIT, request, asked)


def get_fit(session: Session, study: Study, task_id: str) -> Task:
    return get_task(session, study, task_id, FIT.name)


def list_fits(session: Session, study: Study, paging: Paging) -> Page[FitView]:
    return list_tasks(session, study, paging, FIT.name).map(FitView.of)


def fitted_at(session: Session, study: Study) -> dt.datetime | None:
    """Return when the fit in force read the records, if it was made in this study."""
    fits = select(Task).where(Task.study_id == study.id, Task.kind == FIT.name)
    for task in session.scalars(fits.order_by(Task.created_at)):
        if FitView.of(task).standing == "in_force":
            return task.created_at
    return None


def preview_adoption(session: Session, study: Study, task_id: str) -> AmendmentPreview:
    """Return whose next decision the fit would change. Nothing is stored."""
    session.actor.require_amend(study.code)
    return preview_amendment(session, study, _change(session, study, task_id))


def adopt_fit(
    session: Session, study: Study, task_id: str, reason: str, version: int | None = None
) -> None:
    """Amend the study's population to the fit's, which plans every patient again."""
    lock_to_amend(session, study)
    change = _change(session, study, task_id)
    reason = f"Adopted fit {task_id[:8]}: {checked_reason(reason)}"
    change_study(session, study, change, version, reason)


def _change(session: Session, study: Study, task_id: str) -> StudyChange:
    fit = FitView.of(get_fit(session, study, task_id))
    if fit.result is None or fit.standing != "adoptable":
        raise Conflict(REFUSALS[fit.standing])
    # Every key is given, since a change keeps those that it leaves out.
    return StudyChange.model_validate({"population": fit.result.population.model_dump()})


def _adoption_status(task: Task, result: FitResult | None) -> AdoptionStatus:
    if result is None:
        return "unfinished"
    settings = task.study.model, task.study.population
    if settings == (result.model, result.population):
        return "in_force"
    if settings != (result.model, result.present) or _has_undone_import(task):
        return "outdated"
    if result.shows_no_response:
        return "no_response"
    if all(value.is_held for value in result.intervals.values()):
        return "uninformative"
    return "adoptable" if result.converged else "unconverged"


def _has_undone_import(task: Task) -> bool:
    undone = select(Import.id).where(
        Import.study_id == task.study_id,
        Import.imported_at <= task.created_at,
        Import.undone_at > task.created_at,
    )
    return task.session.scalar(undone.limit(1)) is not None
