"""A request in the solver's terms: estimated, solved and advised."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import solver
from app.errors import InvalidInput
from app.planning.request import PlanRequest
from app.planning.timeline import Calendar, calendar_for, place, solver_protocol
from solver.advice import LONGEST_INTERVAL, CheckedSolution, solve_checked
from solver.inference import Fit, check_fit
from solver.model import WEEK
from solver.simulation import Forecast, Shot, forecast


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
        given = place(request.protocol, calendar, request.history.injections)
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
        problem = solver.Problem(
            belief.parameters,
            solver_protocol(request.protocol, calendar),
            solver.Objective(
                **request.objective.model_dump(exclude={"shortfall_weight", "visit_cost"})
            ),
        )
        return cls(request, request.as_of, calendar, problem, posterior, belief)

    @property
    def is_past_horizon(self) -> bool:
        return self.belief.day >= self.problem.protocol.horizon

    @property
    def may_inject(self) -> bool:
        return not (self.is_past_horizon or self.request.on_hold)

    @property
    def today(self) -> int:
        """The study day of `as_of`."""
        return self.calendar.day(self.as_of)

    @property
    def has_stale_count(self) -> bool:
        """Whether a routine count is overdue, even allowing for its result to come back."""
        longest = LONGEST_INTERVAL + self.request.protocol.result_delay_days
        return self.fit.last is not None and self.today - self.fit.last.day > longest

    def can_inform(self, count: dt.date, decision: dt.date) -> bool:
        """Whether a count on one date can change a decision on the other."""
        is_in_time = (decision - count).days >= self.request.protocol.result_delay_days
        return is_in_time and (count < decision or not self.belief.is_certain)

    def is_reviewed_since(self, day: int) -> bool:
        reviewed_on = self.request.reviewed_on
        return reviewed_on is not None and self.calendar.day(reviewed_on) >= day

    def is_clinic_day(self, day: int) -> bool:
        return day % WEEK in self.problem.protocol.open_days

    @cached_property
    def check(self) -> CheckedSolution | None:
        """The solution, checked against simulation unless the request asks for no runs."""
        settings = self.request.simulation
        if not (self.may_inject and settings.runs):
            return None
        return solve_checked(self.problem, self.belief, self.posterior.given, seed=settings.seed)

    @cached_property
    def advice(self) -> solver.Advice | None:
        if not self.may_inject:
            return None
        values = self.check.values if self.check else solver.solve(self.problem)
        return solver.advise(values, self.belief, self.posterior.given)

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
        return check_fit(self.posterior)

    @cached_property
    def r_hat(self) -> float:
        return self.posterior.r_hat(self.belief.day)


def prior_for(request: PlanRequest) -> solver.Prior:
    """With λ and ρ both supplied, every parameter is known and counts update the state alone."""
    values = request.population.overridden_by(request.parameters)
    values |= {"lambda_": values.pop("lambda"), "beta": tuple(values["beta"])}
    log_sd = dict(request.population.log_sd) if request.needs_estimate else {}
    for name in ("lambda_", "rho"):
        if getattr(request.parameters, name) is not None:
            log_sd.pop(name, None)
    initial = request.initial
    return solver.Prior(
        solver.Parameters(**values),
        log_sd,
        request.population.count_error_sd,
        solver.State(initial.resting, initial.proliferating) if initial else None,
    )


def total_dose(request: PlanRequest, dose: float) -> float | None:
    """In µg, to the whole µg (or three figures, for a tiny dose)."""
    if request.weight_kg is None:
        return None
    total = dose * request.weight_kg
    return float(round(total)) if total >= 100 else float(f"{total:.3g}")
