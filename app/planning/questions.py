"""Questions about a finished plan, and their answers. Asking saves nothing."""

import datetime as dt
from typing import Annotated, Self

from pydantic import Field, model_validator

from app.errors import FieldValueError
from app.planning.fields import CalendarDate, Cd4, Cells, Input, limited
from app.planning.request import Injection, Objective
from app.planning.result import (
    Action,
    NextDecision,
    Option,
    Outcomes,
    Output,
    PlanWarning,
    ScheduledInjection,
    Trajectory,
)


class StateQuery(Input):
    """A decision point: `day` or `date`, and either `cd4` or `resting` with `proliferating`."""

    day: Annotated[int, *limited(1, 1460)] | None = None
    date: CalendarDate | None = None
    slot: Annotated[int, *limited(1, 3)]
    """1 asks about a new cycle, once the gap has passed. Later slots are taken to be on time."""
    cd4: Cd4 | None = None
    resting: Cells | None = None
    proliferating: Cells | None = None
    """With `cd4` alone, this is inferred from the slot."""

    @model_validator(mode="after")
    def _is_one_point(self) -> Self:
        if (self.day is None) == (self.date is None):
            raise FieldValueError("day", "Give either day or date.")
        if (self.cd4 is None) == (self.resting is None):
            raise FieldValueError("cd4", "Give either cd4, or resting and proliferating.")
        if self.resting is not None and self.proliferating is None:
            raise FieldValueError("proliferating", "This is required with resting.")
        if self.cd4 is not None and (self.proliferating or 0) > self.cd4:
            raise FieldValueError("proliferating", "These are part of CD4, so cannot exceed it.")
        return self


class StateDecision(Output):
    action: Action
    date: dt.date | None
    """Later than the date asked about when CD4 is still above the threshold at slot 1."""
    day: int | None
    slot: int
    dose: float | None
    dose_ug: float | None
    summary: str
    options: list[Option]


class WhatIf(Input):
    injections: Annotated[list[Injection], Field(max_length=200)]
    """Given on exactly these dates, whatever CD4 does."""
    objective: Objective | None = None
    """Other cost weights, for both this schedule and the optimum."""


class WhatIfCourse(Output):
    schedule: list[ScheduledInjection]
    outcomes: Outcomes
    trajectory: Trajectory


class WhatIfResult(Output):
    edited: WhatIfCourse
    optimum: WhatIfCourse
    optimal_decision: NextDecision
    warnings: list[PlanWarning]
    """Where the edited schedule departs from the protocol."""
