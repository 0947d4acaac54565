"""All that advice depends on. No database is needed from here on."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from app.planning.result import NextDecision, NextStep, Output, PlanWarning
from app.plans.schemas import SignOff

StopKind = Literal["off_study", "hold", "override", "order", "query"]


class Stop(Output):
    """Something in a patient's record that withholds advice until it is ended."""

    kind: StopKind
    id: int | None = None
    """The id of a hold or a query, for the route that ends it."""
    title: str
    reason: str
    by: str | None = None
    at: dt.datetime | None = None


class Order(Output):
    """The physician's own next injection."""

    date: dt.date
    dose: float
    dose_ug: float | None
    day: int
    cycle: int
    slot: int
    by: str
    reason: str
    deviations: list[str]
    """How it departs from the protocol, the calendar or the CD4 ceiling, in whole sentences."""
    warnings: list[PlanWarning] = Field(default_factory=list)


@dataclass(frozen=True)
class Facts:
    today: dt.date
    stops: list[Stop] = field(default_factory=list)
    has_plan: bool = True
    plan_id: str | None = None
    as_of: dt.date | None = None
    is_superseded: bool = False
    is_for_other_date: bool = False
    is_forecast_only: bool = False
    """The plan was asked for with `on_hold`."""
    error: str | None = None
    decision: NextDecision | None = None
    step: NextStep | None = None
    count_stale_on: dt.date | None = None
    """The first date on which the last count is too old to advise on."""
    sign_off: SignOff | None = None
    order: Order | None = None
    order_objection: str = ""
    """What has changed since the order, such that it must be signed again."""
    has_count_since_order: bool = False
    """The physician has not seen every count, so the order stands only if the plan trusts them."""
    checks: list[str] = field(default_factory=list)

    @property
    def valid_until(self) -> dt.date | None:
        return last_valid_date(self.decision) if self.decision else None


def last_valid_date(decision: NextDecision) -> dt.date | None:
    """Return a decision's last valid date: a dose's own date, or the end of a skip's window."""
    if decision.action == "skip":
        return decision.open_until or decision.date
    return decision.date


def next_count_date(step: NextStep, decision: NextDecision | None) -> dt.date | None:
    """Return when blood is next drawn. There is no such date while a result is awaited."""
    if step.action == "count" or step.takes_count:
        return step.date
    count = decision.next_count if decision and step.action != "wait" else None
    return count.date if count else None
