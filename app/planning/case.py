"""A request being planned: estimated, timed, solved and advised, each when first needed."""

import datetime as dt
import math
import statistics
from dataclasses import dataclass
from functools import cached_property

import solver
from app.errors import InvalidInput
from app.planning.request import PlanRequest
from app.planning.timeline import Calendar, calendar_for, is_clinic_date
from app.planning.translation import (
    awaiting_result,
    doses_within_cap,
    objective_for,
    placed_history,
    prior_for,
    protocol_for,
)
from solver.advice import (
    CheckedSolution,
    Choice,
    choose_by_rollout,
    decision_day,
    next_start,
    solve_checked,
)
from solver.inference import Fit
from solver.model import LONGEST_INTERVAL, Opening, next_opening, remaining
from solver.simulation import Forecast, Shot, forecast

SOON_DAYS = 14
_WORTH_A_COUNT, _PROBABLE = 0.05, 0.5
"""Risks of a lost response."""


@dataclass(frozen=True)
class Case:
    request: PlanRequest
    as_of: dt.date
    calendar: Calendar
    problem: solver.Problem
    posterior: solver.Posterior
    belief: solver.Belief
    """On `as_of`, or on day 1 if that is later."""

    @classmethod
    def of(cls, request: PlanRequest) -> "Case":
        if request.as_of is None:
            raise ValueError("call request.dated(today) first: planning reads no clock")
        calendar = calendar_for(request, request.as_of)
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
        belief = posterior.belief(max(calendar.day(request.as_of), 1))
        protocol = protocol_for(request, calendar, given)
        problem = solver.Problem(belief.parameters, protocol, objective_for(request))
        if (
            request.protocol.result_delay_days
            and next_opening(problem, given, belief.day).slot == 1
        ):
            problem = awaiting_result(problem, request, calendar, calendar.day(request.as_of))
        return cls(request, request.as_of, calendar, problem, posterior, belief)

    @property
    def today(self) -> int:
        """The study day of `as_of`."""
        return self.calendar.day(self.as_of)

    @property
    def is_past_horizon(self) -> bool:
        return self.belief.day >= self.problem.protocol.horizon

    @property
    def is_active(self) -> bool:
        """Whether the patient is being planned for at all."""
        has_dose = bool(doses_within_cap(self.request))
        return has_dose and not (self.is_past_horizon or self.request.on_hold)

    @cached_property
    def is_untreated_above(self) -> bool:
        """Whether CD4 is above the threshold with no injection yet: by the model, or as counted."""
        if self.posterior.given:
            return False
        recent = [count.cd4 for count in self.fit.counts[-3:] if not count.is_outlier]
        level = max(self.belief.central.draws.states.sum(), statistics.median(recent or [0]))
        return bool(level > self.problem.protocol.threshold)

    @property
    def may_inject(self) -> bool:
        return self.is_active and not (self.is_untreated_above and self.fit.counts)

    @property
    def has_stale_count(self) -> bool:
        """Whether a routine count is overdue, even allowing for its result to come back."""
        longest = LONGEST_INTERVAL + self.request.protocol.result_delay_days
        return self.fit.last is not None and self.today - self.fit.last.day > longest

    @cached_property
    def is_in_doubt(self) -> bool:
        """Whether the last counts are at odds with the model.

        That includes supplied parameters that call for a cycle while both lie well above.
        """
        prior, recent = self.posterior.prior, self.fit.counts[-2:]
        if self.fit.is_in_doubt or prior.random or len(recent) < 2 or self.opening.slot > 1:
            return self.fit.is_in_doubt
        level = (self.problem.protocol.threshold**0.25 + prior.error_sd) ** 4
        is_soon = (self.decision_day or math.inf) - recent[-1].day <= SOON_DAYS
        return is_soon and all(count.cd4 > level for count in recent)

    @property
    def injects_soon(self) -> bool:
        return (self.decision_day or math.inf) - self.today <= SOON_DAYS and bool(self.dose)

    @property
    def has_lost_response(self) -> bool:
        """Whether injections probably do little now."""
        return bool(self.posterior.given) and self.posterior.risk_of_lost_response >= _PROBABLE

    @property
    def needs_response_checked(self) -> bool:
        """Whether the last injection may have failed, and a count at the next slot would show it.

        Months later, a count cannot tell a lost response from a falling baseline.
        """
        follows_injection = self.opening.slot > 1 and not self.opening.missed
        return follows_injection and self.posterior.risk_of_lost_response >= _WORTH_A_COUNT

    @property
    def count_doubt(self) -> str | None:
        """Names the last count, if it is in doubt and no clinician has stood by it."""
        last = self.fit.last
        if last is None or not self.is_in_doubt:
            return None
        return self._unreviewed(f"count of {last.cd4:g} on {self.calendar.date(last.day)}")

    @property
    def response_doubt(self) -> str | None:
        """Names the coming cycle, if the response is lost and no clinician has let it go ahead."""
        if not (self.has_lost_response and self.decision_day):
            return None
        return self._unreviewed(f"response in cycle {self.opening.cycle}")

    def _unreviewed(self, doubt: str) -> str | None:
        return None if doubt in self.request.reviewed else doubt

    def is_clinic_day(self, day: int) -> bool:
        return is_clinic_date(self.request, self.calendar.date(day))

    @cached_property
    def opening(self) -> Opening:
        return next_opening(self.problem, self.posterior.given, self.belief.day)

    @cached_property
    def decision_day(self) -> int | None:
        """None when no decision falls before the horizon."""
        if not self.may_inject:
            return None
        day = decision_day(self.problem, self.belief, self.opening)
        return day if day < self.problem.protocol.horizon else None

    @cached_property
    def could_wait_until(self) -> int | None:
        """When a cycle would fall due, if it starts today only because the patient is here."""
        if self.decision_day != self.today or self.opening.slot > 1 or self.opening.cycle == 1:
            return None
        due = next_start(self.problem, self.belief, self.today)
        return due if due > self.today else None

    @cached_property
    def choice(self) -> Choice | None:
        """The dose of a patient whose future is uncertain, which needs no schedule."""
        if self.decision_day is None or not self.belief.has_futures:
            return None
        return choose_by_rollout(self.problem, self.belief, self.opening, self.decision_day)

    @property
    def dose(self) -> float | None:
        """At the next decision. 0 skips it."""
        if self.choice:
            return self.choice.dose
        return self.advice.course[0].dose if self.decision_day and self.advice else None

    @cached_property
    def check(self) -> CheckedSolution | None:
        """The solution, checked against simulation unless the request asks for no runs."""
        settings = self.request.simulation
        if not (self.may_inject and settings.runs):
            return None
        problem = remaining(self.problem, self.opening)
        return solve_checked(problem, self.belief, self.posterior.given, seed=settings.seed)

    @cached_property
    def advice(self) -> solver.Advice | None:
        if not self.may_inject:
            return None
        values = (
            self.check.values if self.check else solver.solve(remaining(self.problem, self.opening))
        )
        return solver.advise(values, self.belief, self.posterior.given, choice=self.choice)

    @property
    def schedule(self) -> list[Shot]:
        return self.advice.schedule if self.advice else []

    @cached_property
    def full_response(self) -> Forecast:
        """The median patient under the schedule, if every effect lasts its week."""
        until = max(self.problem.protocol.horizon, self.belief.day)
        return forecast(self.problem, self.belief.central, until, self.schedule)

    @cached_property
    def fit(self) -> Fit:
        return self.posterior.fit

    @cached_property
    def r_hat(self) -> float:
        return self.posterior.r_hat(self.belief.day)


def total_dose(request: PlanRequest, dose: float) -> float | None:
    """In µg, to the whole µg (or three figures, for a tiny dose)."""
    if request.weight_kg is None:
        return None
    total = dose * request.weight_kg
    return float(round(total)) if total >= 100 else float(f"{total:.3g}")
