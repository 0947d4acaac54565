"""Plans as the API shows them: never without their advice."""

import datetime as dt
from typing import Self

from app.advice.current import plan_advice
from app.advice.states import Advice
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.plans.schemas import PlanReceipt
from app.plans.tables import Plan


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
        return cls(
            id=plan.id,
            status=plan.status,
            label=plan.label,
            study=plan.study.code if plan.study else None,
            subject_id=plan.subject_id,
            requested_by=plan.requested_by,
            created_at=plan.created_at,
            finished_at=plan.finished_at,
            superseded=plan.superseded_at is not None,
            advice=plan_advice(plan),
            error=plan.error,
            **more,
        )


class PlanView(PlanSummary):
    request: PlanRequest | None
    """With every default filled in. Null while an automatic re-plan is queued."""
    result: PlanResult | None
