"""A plan's receipt, and a sign-off as it is sent."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from app.planning.fields import Input, printable
from app.planning.result import Output
from app.plans.sign_off import SignOffVerdict
from app.plans.tables import Status

MAX_REASON = 500


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


class PlanReceipt(Output):
    id: str
    status: Status


class SignOffInput(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"verdict": "accepted"},
                {"verdict": "overridden", "reason": "Rash after the last dose; review first."},
            ]
        }
    )

    verdict: SignOffVerdict
    reason: Annotated[str, Field(max_length=MAX_REASON), AfterValidator(one_line)] = ""
    """Required to override, and to accept a plan that was overridden."""
