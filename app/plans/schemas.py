"""A plan's receipt, and a clinician's sign-off."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.planning.fields import Input, printable, with_examples
from app.planning.request import Injection
from app.planning.result import Output

MAX_REASON = 500
Status = Literal["queued", "running", "done", "failed"]
SignOffVerdict = Literal["accepted", "overridden"]


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


class PlanReceipt(Output):
    id: str
    status: Status


class SignOff(Output):
    verdict: SignOffVerdict
    by: str
    at: dt.datetime
    reason: str
    order: Injection | None = None


class SignOffInput(Input):
    model_config = with_examples(
        {"verdict": "accepted"},
        {"verdict": "overridden", "reason": "Rash after the last dose; review first."},
        {
            "verdict": "overridden",
            "reason": "A lower dose, after a rash.",
            "order": {"date": "2027-01-11", "dose": 10},
        },
    )

    verdict: SignOffVerdict
    reason: Annotated[str, Field(max_length=MAX_REASON), AfterValidator(one_line)] = ""
    """Required to override, and to accept a plan that was overridden."""
    order: Injection | None = None
    """With `overridden`: the physician's own next injection, which becomes the next step."""
