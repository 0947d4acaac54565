"""A finished plan, made ready for the templates of a plan's or a patient's page."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from app.advice.states import Advice
from app.exports.charts import plan_chart
from app.exports.forecast import scheduled_course
from app.planning.request import PlanRequest
from app.planning.result import Band, Outcomes, PlanResult
from app.planning.wording import STRATEGY_NAMES
from app.plans.tables import Plan


@dataclass(frozen=True)
class PlanDisplay:
    plan: Plan
    request: PlanRequest
    result: PlanResult
    advice: Advice

    @classmethod
    def of(cls, plan: Plan | None, advice: Advice) -> Self | None:
        """None until there is a result to show."""
        if plan and (result := plan.result) and (request := plan.request):
            return cls(plan, request, result, advice)
        return None

    @property
    def is_advice(self) -> bool:
        return self.advice.decision is not None

    @property
    def advised_on(self) -> dt.date | None:
        """The one injection of the schedule that is advice. After a skip there is none."""
        decision = self.advice.decision
        return decision.date if decision and decision.action == "inject" else None

    @property
    def unexpected_counts(self) -> set[tuple[dt.date, float]]:
        counts = self.result.fit.counts if self.result.fit else []
        return {(count.date, count.cd4) for count in counts if count.outlier}

    @property
    def scheduled_course(self) -> Band | None:
        return scheduled_course(self.result.trajectory) if self.result.trajectory else None

    @property
    def chart(self) -> str:
        return plan_chart(self.result, is_advice=self.is_advice, advised_on=self.advised_on)

    @property
    def strategies(self) -> list[tuple[str, Outcomes | None]]:
        """This plan, then the fixed protocols from the least costly."""
        others = sorted(self.result.comparators.items(), key=lambda item: item[1].cost)
        ranked = [("optimal", self.result.simulation), *others]
        return [(STRATEGY_NAMES[key], outcomes) for key, outcomes in ranked]
