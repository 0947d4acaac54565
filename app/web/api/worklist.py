"""Routes that list a study's patients with their advice."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.advice.feed import Feed, changed_decisions
from app.advice.worklist import Flag, WorklistRow, worklist
from app.paging import Page, Paging
from app.web.context import PagingQuery, StudyContext

router = APIRouter(prefix="/studies", tags=["Patients"])


@router.get("/{code}/patients")
def list_patients(
    ctx: StudyContext,
    paging: PagingQuery,
    flag: Annotated[Flag | None, Query(description="Only patients with this flag.")] = None,
    site: Annotated[str, Query(description="Only the patients of the site with this code.")] = "",
) -> Page[WorklistRow]:
    """Get the worklist: the patients on study with their advice, most urgent first."""
    return worklist(ctx.session, ctx.study, paging, flag=flag, site=site).page


@router.get("/{code}/decisions")
def list_changed_decisions(
    ctx: StudyContext,
    cursor: Annotated[str, Query(max_length=28, description="The last `next_cursor`.")] = "0",
    limit: Annotated[int, Query(ge=1, le=500, description="Items in a page.")] = Paging.limit,
) -> Feed:
    """List the patients whose advice has changed since `cursor`, with their advice as it is now.

    Without a cursor, every patient. Advice that is withdrawn, signed off or out of date is a
    change too.
    """
    return changed_decisions(ctx.session, ctx.study, cursor, limit)
