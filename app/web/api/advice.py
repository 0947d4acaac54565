"""Routes of a study or a plan that reach into patients' records."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.advice.feed import Feed, changed_decisions
from app.advice.plan_views import PlanSummary
from app.advice.preview import AmendmentPreview, preview_amendment
from app.advice.sign_off import sign_off
from app.advice.worklist import Flag, WorklistRow, worklist
from app.paging import Page, Paging
from app.patients.amendments import change_study, set_closure
from app.patients.schemas import Closure
from app.plans.schemas import SignOffInput
from app.studies.schemas import StudyChange, StudyView
from app.studies.service import study_to_amend
from app.web.api.patients import ReasonQuery
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.etags import Preconditions, set_etag

router = APIRouter()


@router.patch("/studies/{code}", tags=["Studies"])
def patch_study(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    change: StudyChange,
    response: Response,
    preconditions: Preconditions,
    reason: ReasonQuery = "",
) -> StudyView:
    """Change settings. Unless only the name changes, every patient is planned again."""
    study = study_to_amend(session, actor, code)
    with preconditions.on(lambda: study.version) as version:
        study = change_study(session, actor, code, change, version=version, reason=reason)
    set_etag(response, study.version)
    return StudyView.model_validate(study)


@router.post("/studies/{code}/amendment-preview", tags=["Studies"])
def preview_study_change(
    session: DbSession, actor: CurrentActor, code: str, change: StudyChange
) -> AmendmentPreview:
    """Whose next decision this change would alter. Nothing is saved."""
    return preview_amendment(session, actor, code, change)


@router.put("/studies/{code}/closure", tags=["Studies"])
def put_closure(session: DbSession, actor: CurrentActor, code: str, closure: Closure) -> StudyView:
    """Close the study, which takes every patient off study, or reopen it."""
    study = set_closure(session, actor, code, closed=closure.closed, reason=closure.reason)
    return StudyView.model_validate(study)


@router.get("/studies/{code}/patients", tags=["Patients"])
def list_patients(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    paging: PagingQuery,
    flag: Annotated[Flag | None, Query(description="Only patients with this flag.")] = None,
    site: Annotated[str, Query(description="Only the patients of the site with this code.")] = "",
) -> Page[WorklistRow]:
    """The worklist: patients on study with their advice, most urgent first."""
    return worklist(session, actor, code, paging, flag=flag, site=site).page


@router.get("/studies/{code}/decisions", tags=["Patients"])
def list_changed_decisions(
    session: DbSession,
    actor: CurrentActor,
    code: str,
    cursor: Annotated[str, Query(max_length=28, description="The last `next_cursor`.")] = "0",
    limit: Annotated[int, Query(ge=1, le=500, description="Items in a page.")] = Paging.limit,
) -> Feed:
    """The patients whose advice has changed since `cursor`, each with their advice as it is now.

    Without a cursor, every patient. Advice that is withdrawn, signed off or out of date is a
    change too.
    """
    return changed_decisions(session, actor, code, cursor, limit)


@router.post("/plans/{plan_id}/sign-off", tags=["Plans"])
def sign_off_plan(
    session: DbSession, actor: CurrentActor, plan_id: str, given: SignOffInput
) -> PlanSummary:
    """Accept a plan, or override it with a reason. One that is not current advice gives 409."""
    return PlanSummary.of(sign_off(session, actor, plan_id, given))
