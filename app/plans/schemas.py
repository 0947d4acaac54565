"""Plans as the API shows them."""

import datetime as dt
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field

from app.planning.fields import Input, printable
from app.planning.request import PlanRequest
from app.planning.result import Output, PlanResult
from app.plans.advice import Advice, Verdict
from app.plans.tables import Plan, Status

MAX_REASON = 500


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


class PlanReceipt(Output):
    id: str
    status: Status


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
            advice=plan.advice(),
            error=plan.error,
            **more,
        )


class PlanView(PlanSummary):
    request: PlanRequest | None
    """With every default filled in. Null while an automatic re-plan is queued."""
    result: PlanResult | None


class SignOffInput(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"verdict": "accepted"},
                {"verdict": "overridden", "reason": "Rash after the last dose; review first."},
            ]
        }
    )

    verdict: Verdict
    reason: Annotated[str, Field(max_length=MAX_REASON), AfterValidator(one_line)] = ""
    """Required to override, and to accept a plan that was overridden."""
