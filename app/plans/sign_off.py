"""A clinician's word on a plan."""

import datetime as dt
from typing import Literal

from app.planning.result import Output

SignOffVerdict = Literal["accepted", "overridden"]


class SignOff(Output):
    verdict: SignOffVerdict
    by: str
    at: dt.datetime
    reason: str
