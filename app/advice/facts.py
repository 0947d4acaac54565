"""All that advice depends on. No database is needed from here on."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Literal

from app.planning.result import NextDecision, NextStep, Output
from app.plans.sign_off import SignOff

StopKind = Literal["off_study", "hold", "override", "query"]


class Stop(Output):
    """Something in a patient's record that withholds advice until it is ended."""

    kind: StopKind
    id: int | None = None
    """Of a hold or a query, for the route that ends it."""
    title: str
    reason: str
    by: str | None = None
    at: dt.datetime | None = None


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

    @property
    def valid_until(self) -> dt.date | None:
        return last_valid_date(self.decision) if self.decision else None


def last_valid_date(decision: NextDecision) -> dt.date | None:
    """A dose is chosen for one date; a skip holds for its slot's whole window."""
    if decision.action == "skip":
        return decision.open_until or decision.date
    return decision.date
