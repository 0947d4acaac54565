"""A plan with its advice, and the questions that it answers. None advises a stopped injection."""

import datetime as dt
from typing import Self

from sqlalchemy import select

from app.advice.current import plan_advice
from app.advice.states import STATES, Advice
from app.database import Session
from app.errors import Conflict
from app.planning.lookup import SlotPolicy, StateDecision, StateQuery, look_up_decision, policy_map
from app.planning.request import PlanRequest
from app.planning.result import NextDecision, PlanResult
from app.planning.whatif import WhatIf, WhatIfResult, what_if
from app.plans.schemas import PlanReceipt
from app.plans.service import get_plan
from app.plans.tables import Plan, StoredValueFunction


class PlanSummary(PlanReceipt):
    label: str
    study: str | None
    subject_id: str | None
    requested_by: str
    created_at: dt.datetime
    finished_at: dt.datetime | None
    superseded: bool
    advice: Advice
    """Whether the plan may be followed today. Read this before acting on `result`."""
    error: str | None
    """Why it failed."""

    @classmethod
    def of(cls, plan: Plan, **more: object) -> Self:
        code, is_superseded = plan.study and plan.study.code, plan.superseded_at is not None
        return cls.of_row(
            plan, study=code, superseded=is_superseded, advice=plan_advice(plan), **more
        )


class PlanView(PlanSummary):
    request: PlanRequest | None
    """The request, with every default filled in. Null while an automatic re-plan is queued."""
    result: PlanResult | None


def ask_decision(session: Session, plan_id: str, state: StateQuery) -> StateDecision:
    plan = get_plan(session, plan_id)
    request, result = _solved(plan)
    advice = plan_advice(plan)
    if not STATES[advice.state].gives_decisions:
        state_words = STATES[advice.state].label.lower()
        raise Conflict(f"This plan gives no decisions ({state_words}). {advice.detail}")
    value_function = _value_function(session, plan)
    if value_function is None:
        raise Conflict("This plan has no decision left before its horizon.")
    return look_up_decision(request, result, value_function, state)


def has_policy(plan: Plan, advice: Advice) -> bool:
    return STATES[advice.state].gives_decisions and plan.value_function_sha256 is not None


def ask_policy(session: Session, plan: Plan, advice: Advice) -> list[SlotPolicy]:
    """Return the policy, if the plan gives decisions. Only current advice is marked on it."""
    value_function = _value_function(session, plan) if has_policy(plan, advice) else None
    if value_function is None:
        return []
    policies = policy_map(*_solved(plan), value_function)
    nobody: dict[str, list[object]] = {"planned": [], "skipped": []}
    return policies if advice.decision else [each.model_copy(update=nobody) for each in policies]


def ask_what_if(session: Session, plan_id: str, edit: WhatIf) -> WhatIfResult:
    """Compare a schedule with the optimum. A withheld decision is replaced by its reason."""
    plan = get_plan(session, plan_id)
    answer, advice = what_if(_solved(plan)[0], edit), plan_advice(plan)
    lacks_count = advice.state in ("needs_count", "awaiting_result")
    if STATES[advice.state].gives_decisions and not lacks_count:
        return answer
    withheld = NextDecision(action="none", summary=advice.headline, reason=advice.detail)
    return answer.model_copy(update={"optimal_decision": withheld})


def _value_function(session: Session, plan: Plan) -> bytes | None:
    stored = select(StoredValueFunction.content).filter_by(sha256=plan.value_function_sha256)
    return session.scalar(stored)


def _solved(plan: Plan) -> tuple[PlanRequest, PlanResult]:
    if plan.status != "done" or plan.request is None or plan.result is None:
        raise Conflict(f"This plan is {plan.status}. Only a plan that is done can answer.")
    return plan.request, plan.result
