"""A request being planned: its dates as study days, its posterior, and its next visit."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import solver
from app.errors import InvalidInput
from app.planning.request import PlanRequest
from app.planning.timeline import StudyDays, first_day_one
from app.planning.translation import context_for, placed_history, prior_for
from solver.advice import Situation, Visit, next_visit
from solver.simulation import Forecast, Shot, forecast


@dataclass(frozen=True)
class Case:
    request: PlanRequest
    as_of: dt.date
    calendar: StudyDays
    visit: Visit

    @classmethod
    def of(cls, request: PlanRequest) -> "Case":
        if request.as_of is None:
            raise ValueError("call request.dated(today) first: planning reads no clock")
        case = cls._from_day_one(request, request.as_of, first_day_one(request, request.as_of))
        start = case.situation.day
        if start and start > 1 and not request.history.injections:
            # Day 1 is the first injection, so it moves with the start, and so does the plan's end.
            return cls._from_day_one(request, request.as_of, case.calendar.date(start))
        return case

    @classmethod
    def _from_day_one(cls, request: PlanRequest, as_of: dt.date, day_one: dt.date) -> "Case":
        calendar = StudyDays(day_one)
        given = placed_history(request, calendar)
        counts = {
            solver.Count(calendar.day(row.date), row.cd4, row.ki67_count)
            for row in request.history.measurements  # A row sent twice is one count.
        }
        prior = prior_for(request)
        try:
            posterior = solver.estimate(prior, counts, given, seed=request.simulation.seed)
        except ValueError as error:
            raise InvalidInput.at("population.log_sd", f"Narrow these: {error}.") from error
        situation = Situation.of(context_for(request, calendar, as_of, given), posterior)
        return cls(request, as_of, calendar, next_visit(situation))

    @property
    def situation(self) -> Situation:
        return self.visit.situation

    @property
    def problem(self) -> solver.Problem:
        return self.situation.problem

    @property
    def posterior(self) -> solver.Posterior:
        return self.situation.posterior

    @property
    def belief(self) -> solver.Belief:
        return self.situation.belief

    @property
    def today(self) -> int:
        """The study day of `as_of`."""
        return self.calendar.day(self.as_of)

    @property
    def schedule(self) -> list[Shot]:
        return self.situation.advice.schedule if self.situation.advice else []

    @cached_property
    def full_response(self) -> Forecast:
        """The median patient under the schedule, if every effect lasts its week."""
        until = max(self.problem.protocol.horizon, self.belief.day)
        return forecast(self.problem, self.belief.central, until, self.schedule)

    @cached_property
    def r_hat(self) -> float:
        return self.posterior.r_hat(self.belief.day)


def total_dose(request: PlanRequest, dose: float) -> float | None:
    """Return a dose in µg, to the whole µg or, if it is tiny, to three figures."""
    if request.weight_kg is None:
        return None
    total = dose * request.weight_kg
    return float(round(total)) if total >= 100 else float(f"{total:.3g}")
