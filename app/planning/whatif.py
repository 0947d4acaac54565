"""A schedule of the clinician's own, played against the optimum."""

from typing import Annotated

from pydantic import Field

import solver
from app.errors import InvalidInput
from app.planning import sections, warnings
from app.planning.case import Case
from app.planning.decision import next_decision
from app.planning.fields import Input
from app.planning.next_step import next_step
from app.planning.request import Injection, Objective, PlanRequest
from app.planning.result import (
    NextDecision,
    Outcomes,
    Output,
    PlanWarning,
    ScheduledInjection,
    Trajectory,
)
from app.planning.timeline import describe_injections, in_slots
from app.planning.wording import long_date
from solver.simulation import Shot, simulate_schedule

_MOST_RUNS = 10_000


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


def what_if(request: PlanRequest, edit: WhatIf) -> WhatIfResult:
    """Play the edited dates whatever CD4 does, beside the optimum, which adapts to responses."""
    runs = min(request.simulation.runs or _MOST_RUNS, _MOST_RUNS)
    case = Case.of(request.model_copy(update={"objective": edit.objective or request.objective}))
    _check_dates(case, edit)

    injections = [*request.history.injections, *edit.injections]
    past = len(request.history.injections)
    placed = in_slots(request.protocol, case.calendar, injections)[past:]
    shots = [(injection.day, injection.slot, injection.dose) for injection in placed]
    courses, seed = sections.courses_for(case, runs), request.simulation.seed
    played = simulate_schedule(case.problem, case.belief, shots, runs=courses, seed=seed)
    edited = _course(case, played, shots)
    described = describe_injections(request.protocol, injections, request.earlier_protocols)
    return WhatIfResult(
        edited=edited,
        optimum=_course(case, sections.play(case, runs), case.schedule),
        optimal_decision=next_decision(case, next_step(case), assess=False),
        warnings=warnings.as_warnings(
            warnings.about_deviations(described[past:]),
            warnings.about_barred(case, placed),
            warnings.about_doses([injection.dose for injection in placed], "This schedule gives"),
            warnings.about_peak(max(edited.trajectory.full_response)),
        ),
    )


def _check_dates(case: Case, edit: WhatIf) -> None:
    if case.situation.is_past_horizon:
        raise InvalidInput.at("injections", "The plan has ended, so there is nothing left to try.")
    first = case.calendar.date(case.belief.day)
    last = case.calendar.date(case.protocol.horizon - 1)
    taken = {injection.date for injection in case.request.history.injections}
    for index, injection in enumerate(edit.injections):
        field = f"injections.{index}.date"
        if not first <= injection.date <= last:
            raise InvalidInput.at(field, f"Must be from {long_date(first)} to {long_date(last)}.")
        if injection.date in taken:
            raise InvalidInput.at(field, "There is another injection on this date.")
        taken.add(injection.date)


def _course(case: Case, played: solver.Outcomes, shots: list[Shot]) -> WhatIfCourse:
    return WhatIfCourse(
        schedule=sections.schedule(case, shots),
        outcomes=sections.outcomes(played),
        trajectory=sections.trajectory(case, played, shots),
    )
