"""A finished plan, made ready for the templates of a plan's or a patient's page."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from app.advice.plans import has_policy
from app.advice.states import Advice
from app.exports import steps
from app.exports.charts import plan_chart
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.plans.tables import Plan


@dataclass(frozen=True)
class PlanDisplay:
    plan: Plan
    request: PlanRequest
    result: PlanResult
    advice: Advice

    @classmethod
    def of(cls, plan: Plan | None, advice: Advice) -> Self | None:
        """Return the display, or None until there is a result to show."""
        if plan and (result := plan.result) and (request := plan.request):
            return cls(plan, request, result, advice)
        return None

    @property
    def is_advice(self) -> bool:
        return self.advice.decision is not None

    @property
    def has_policy(self) -> bool:
        return has_policy(self.plan, self.advice)

    @property
    def statuses(self) -> dict[dt.date, str]:
        """Return the status of each scheduled injection, such as `advice` or `forecast`."""
        return {row.date: steps.injection_status(self.advice, row) for row in self.result.schedule}

    @property
    def advised_on(self) -> dt.date | None:
        """Return the date of the advised injection, or None after a skip or before a count."""
        return next((date for date, status in self.statuses.items() if status == "advice"), None)

    @property
    def verdict(self) -> str | None:
        firmness = self.result.next_decision.firmness
        return steps.verdict(self.advice, firmness) if firmness else None

    @property
    def unexpected_counts(self) -> set[tuple[dt.date, float]]:
        counts = self.result.fit.counts if self.result.fit else []
        return {(count.date, count.cd4) for count in counts if count.outlier}

    @property
    def chart(self) -> str:
        return plan_chart(self.result, is_advice=self.is_advice, advised_on=self.advised_on)
