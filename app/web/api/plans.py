"""Routes for plans."""

import asyncio
import time
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Query, Response
from fastapi.concurrency import run_in_threadpool

from app.advice.plans import PlanSummary, PlanView, ask_decision, ask_what_if
from app.advice.sign_off import sign_off
from app.paging import Page
from app.planning.lookup import StateDecision, StateQuery
from app.planning.request import PlanRequest
from app.planning.whatif import WhatIf, WhatIfResult
from app.plans import service
from app.plans.schemas import PlanReceipt, SignOffInput
from app.plans.tables import Plan
from app.web.context import Context, PagingQuery

MAX_WAIT_SECONDS = 600
_FIRST_PAUSE, _LONGEST_PAUSE = 0.025, 0.5

router = APIRouter(prefix="/plans", tags=["Plans"])

IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        description="Any text of yours. The same request with the same key gets the same plan.",
    ),
]
_REQUEST_EXAMPLES: dict[str, Any] = {
    "known parameters": {
        "value": {"weight_kg": 70, "parameters": {"lambda": 2.55, "rho": 2.06}},
    },
    "estimated from counts": {
        "value": {
            "as_of": "2026-03-09",
            "history": {
                "measurements": [
                    {"date": "2026-03-02", "cd4": 340, "ki67_count": 8},
                    {"date": "2026-03-09", "cd4": 560},
                ],
                "injections": [{"date": "2026-03-02", "dose": 20}],
            },
        },
    },
}


def receipt(plan: Plan, response: Response) -> PlanReceipt:
    response.headers["Location"] = f"/api/v1/plans/{plan.id}"
    return PlanReceipt(id=plan.id, status=plan.status)


@router.post("", status_code=202)
def submit_plan(
    ctx: Context,
    request: Annotated[PlanRequest, Body(openapi_examples=_REQUEST_EXAMPLES)],
    idempotency_key: IdempotencyKey = None,
) -> PlanReceipt:
    """Queue a plan outside any study. Only you and administrators can see it."""
    return receipt(service.submit_plan(ctx.session, request, idempotency_key), ctx.response)


@router.get("")
def list_plans(ctx: Context, paging: PagingQuery) -> Page[PlanSummary]:
    """List the plans outside any study that you may see, newest first."""
    return service.list_plans(ctx.session, paging).map(PlanSummary.of)


# Without unset keys, the request comes back free of nulls, as it went in.
@router.get("/{plan_id}", response_model_exclude_unset=True)
async def get_plan(
    ctx: Context,
    plan_id: str,
    wait: Annotated[
        float,
        Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for `done` or `failed`."),
    ] = 0,
) -> PlanView:
    """Get a plan with its request and, once it is done, its result."""
    started = time.monotonic()

    def look() -> PlanView | None:
        # Closing the session gives its connection back, so waiting holds none, and no thread.
        with ctx.session:
            plan = service.get_plan(ctx.session, plan_id)
            if plan.finished_at is None and time.monotonic() - started < wait:
                return None
            result = plan.result if plan.status == "done" else None
            return PlanView.of(plan, request=plan.request, result=result)

    while (view := await run_in_threadpool(look)) is None:
        waited = time.monotonic() - started
        await asyncio.sleep(min(max(_FIRST_PAUSE, waited / 20), _LONGEST_PAUSE))
    return view


@router.post("/{plan_id}/decision")
def decide_at_state(
    ctx: Context,
    plan_id: str,
    state: Annotated[StateQuery, Body(examples=[{"day": 8, "slot": 2, "cd4": 480}])],
) -> StateDecision:
    """Get the best action and each action's cost at a state, from the stored value function.

    Nothing is solved or saved. A plan that is superseded, or whose patient is stopped, gives 409.
    """
    return ask_decision(ctx.session, plan_id, state)


@router.post("/{plan_id}/what-if")
def compare_what_if(
    ctx: Context,
    plan_id: str,
    edit: Annotated[WhatIf, Body(examples=[{"injections": [{"date": "2027-01-04", "dose": 10}]}])],
) -> WhatIfResult:
    """Compare a schedule of your own with the optimum. Nothing is saved."""
    return ask_what_if(ctx.session, plan_id, edit)


@router.post("/{plan_id}/sign-off")
def sign_off_plan(ctx: Context, plan_id: str, given: SignOffInput) -> PlanSummary:
    """Accept a plan, or override it, perhaps with an `order`. It must be current advice."""
    return PlanSummary.of(sign_off(ctx.session, plan_id, given))
