import datetime as dt

import pytest

from app.planning.planner import make_plan
from app.planning.request import PlanRequest

MONDAY = dt.date(2027, 1, 4)


class Planner:
    """Plans by study day, with day 1 on Monday 4 January 2027."""

    @staticmethod
    def date(day):
        return MONDAY + dt.timedelta(days=day - 1)

    def request(self, day=1, counts=(), given=(), runs=0, **parts):
        if not counts:
            parts["parameters"] = {"lambda": 2.55, "rho": 2.06} | parts.get("parameters", {})
        history = {
            "measurements": [{"date": self.date(day), "cd4": cd4} for day, cd4 in counts],
            "injections": [{"date": self.date(day), "dose": dose} for day, dose in given],
        }
        body = {"as_of": self.date(day), "history": history, "simulation": {"runs": runs}}
        return PlanRequest.model_validate(body | parts).dated(MONDAY)

    def __call__(self, *args, **parts):
        return make_plan(self.request(*args, **parts)).result

    def warnings(self, *args, **parts):
        return {warning.code: warning.message for warning in self(*args, **parts).warnings}


@pytest.fixture(scope="session")
def plan():
    return Planner()
