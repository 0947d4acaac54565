"""What may be shown as advice. A decision is given out only while it may be followed."""

import datetime as dt
from typing import Literal

from app.planning.result import NextDecision, Output
from app.planning.wording import long_date

Verdict = Literal["accepted", "overridden"]
AdviceState = Literal[
    "current",
    "planning",
    "failed",
    "not_plannable",
    "overridden",
    "on_hold",
    "outdated",
    "superseded",
    "other_date",
]


class SignOff(Output):
    verdict: Verdict
    by: str
    at: dt.datetime
    reason: str


class Advice(Output):
    state: AdviceState
    """`superseded` and `other_date` describe only a plan, `not_plannable` only a patient."""
    headline: str
    """The decision in words, or what stands in its place."""
    detail: str
    decision: NextDecision | None = None
    """Null unless the state is `current`."""
    plan_id: str | None = None
    as_of: dt.date | None = None
    valid_until: dt.date | None = None
    """After this date the decision must not be followed. Null when it does not age."""
    sign_off: SignOff | None = None


def outdated_headline(last_valid: dt.date) -> str:
    return f"Out of date: the decision was for {long_date(last_valid)}"


def last_valid_date(decision: NextDecision) -> dt.date | None:
    """A dose is chosen for one date; a skip holds for its slot's whole window."""
    if decision.action == "skip":
        return decision.open_until or decision.date
    return decision.date
