"""Routes of a study or a plan that reach into patients' records."""

from typing import Annotated

from fastapi import APIRouter, Query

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
from app.web.context import Context, PagingQuery, StudyContext
from app.web.etags import Preconditions, set_etag

router = APIRouter()


@router.patch("/studies/{code}", tags=["Studies"])
def patch_study(
    ctx: StudyContext, change: StudyChange, preconditions: Preconditions, reason: ReasonQuery = ""
) -> StudyView:
    """Change settings. Unless only the name changes, every patient is planned again."""
    study = study_to_amend(*ctx.for_study)
    with preconditions.on(lambda: study.version) as version:
        study = change_study(*ctx.for_study, change, version=version, reason=reason)
    set_etag(ctx.response, study.version)
    return StudyView.model_validate(study)


@router.post("/studies/{code}/amendment-preview", tags=["Studies"])
def preview_study_change(ctx: StudyContext, change: StudyChange) -> AmendmentPreview:
    """List whose next decision this change would alter. Nothing is saved."""
    return preview_amendment(*ctx.for_study, change)


@router.put("/studies/{code}/closure", tags=["Studies"])
def put_closure(ctx: StudyContext, closure: Closure) -> StudyView:
    """Close the study, which takes every patient off study, or reopen it."""
    study = set_closure(*ctx.for_study, closed=closure.closed, reason=closure.reason)
    return StudyView.model_validate(study)


@router.get("/studies/{code}/patients", tags=["Patients"])
def list_patients(
    ctx: StudyContext,
    paging: PagingQuery,
    flag: Annotated[Flag | None, Query(description="Only patients with this flag.")] = None,
    site: Annotated[str, Query(description="Only the patients of the site with this code.")] = "",
) -> Page[WorklistRow]:
    """Get the worklist: the patients on study with their advice, most urgent first."""
    return worklist(*ctx.for_study, paging, flag=flag, site=site).page


@router.get("/studies/{code}/decisions", tags=["Patients"])
def list_changed_decisions(
    ctx: StudyContext,
    cursor: Annotated[str, Query(max_length=28, description="The last `next_cursor`.")] = "0",
    limit: Annotated[int, Query(ge=1, le=500, description="Items in a page.")] = Paging.limit,
) -> Feed:
    """List the patients whose advice has changed since `cursor`, with their advice as it is now.

    Without a cursor, every patient. Advice that is withdrawn, signed off or out of date is a
    change too.
    """
    return changed_decisions(*ctx.for_study, cursor, limit)


@router.post("/plans/{plan_id}/sign-off", tags=["Plans"])
def sign_off_plan(ctx: Context, plan_id: str, given: SignOffInput) -> PlanSummary:
    """Accept a plan, or override it, perhaps with an `order`. It must be current advice."""
    return PlanSummary.of(sign_off(*ctx.caller, plan_id, given))
