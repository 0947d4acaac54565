"""A request being planned: its parts in the solver's terms, its posterior, and its next visit."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import solver
from app.errors import InvalidInput
from app.planning.request import PlanRequest
from app.planning.timeline import StudyDays, first_day_one, in_slots, solver_protocol
from solver.advice import Situation, Visit, VisitContext, next_visit
from solver.model import Bar, Limit
from solver.simulation import Forecast, Shot, forecast

LAST_DAYS = 14
"""A cycle that starts in so many days before the plan's end has too little time to matter."""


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
        given = _placed_history(request, calendar)
        counts = {
            solver.Count(calendar.day(row.date), row.cd4, row.ki67_count)
            for row in request.history.measurements  # A row sent twice is one count.
        }
        prior = prior_for(request)
        try:
            posterior = solver.estimate(prior, counts, given, seed=request.simulation.seed)
        except ValueError as error:
            raise InvalidInput.at("population.log_sd", f"Narrow these: {error}.") from error
        situation = Situation.of(_context_for(request, calendar, as_of, given), posterior)
        return cls(request, as_of, calendar, next_visit(situation))

    @property
    def situation(self) -> Situation:
        return self.visit.situation

    @property
    def problem(self) -> solver.Problem:
        return self.situation.problem

    @property
    def protocol(self) -> solver.Protocol:
        return self.situation.problem.protocol

    @property
    def posterior(self) -> solver.Posterior:
        return self.situation.posterior

    @property
    def belief(self) -> solver.Belief:
        return self.situation.belief

    @property
    def today(self) -> int:
        """Return the study day of `as_of`."""
        return self.calendar.day(self.as_of)

    @property
    def schedule(self) -> list[Shot]:
        return self.situation.advice.schedule if self.situation.advice else []

    @cached_property
    def full_response(self) -> Forecast:
        """Return the median patient under the schedule, if every effect lasts its week."""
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


def prior_for(request: PlanRequest) -> solver.Prior:
    """Return the prior. A supplied λ or ρ is known, or is the centre of a narrower prior."""
    prior, own = request.population.prior(request.model), dict(request.parameters)
    own = {name: tuple(v) if name == "beta" else v for name, v in own.items() if v is not None}
    supplied_sd = request.population.for_model(request.model).supplied_log_sd or 0.0
    log_sd = dict(prior.log_sd) if request.needs_estimate or supplied_sd else {}
    log_sd |= dict.fromkeys(own.keys() & {"lambda_", "rho"}, supplied_sd)
    initial = solver.State(**dict(request.initial)) if request.initial else None
    return replace(prior, medians=replace(prior.medians, **own), log_sd=log_sd, initial=initial)


def _placed_history(request: PlanRequest, calendar: StudyDays) -> list[solver.Injection]:
    """Place the injections given. One keeps its slot and effect after that slot is dropped."""
    protocols = [request.protocol, *(version.protocol for version in request.earlier_protocols)]
    effects = len(request.population.overridden_by(request.parameters)["beta"])
    usable = [protocol for protocol in protocols if protocol.injections_per_cycle <= effects]
    widest = max(usable, key=lambda protocol: protocol.injections_per_cycle)
    return in_slots(widest, calendar, request.history.injections)


def _context_for(
    request: PlanRequest, calendar: StudyDays, as_of: dt.date, given: Sequence[solver.Injection]
) -> VisitContext:
    """Return all that bears on the next visit, besides the counts and the injections."""
    allowed, counts = request.doses_within_cap, request.history.measurements
    drawn = {date for date in request.history.pending if date <= as_of}
    pending = drawn - {count.date for count in counts if count.cd4}
    last_cycle = given[-1].cycle if given else 0
    return VisitContext(
        protocol=_protocol_for(request, calendar, given),
        objective=solver.Objective(**dict(request.objective.for_model(request.model))),
        today=calendar.day(as_of),
        result_delay=request.protocol.result_delay_days,
        pending=tuple(calendar.day(date) for date in sorted(pending)),
        first_day=calendar.day(request.start_date or as_of),
        is_stopped=request.on_hold or not allowed,
        is_capped=len(allowed) < len(request.protocol.doses),
        reviewed_counts=frozenset(
            (calendar.day(count.date), count.cd4)
            for count in counts
            if count.cd4 and count_doubt(count.date, count.cd4) in request.reviewed
        ),
        reviewed_cycles=frozenset(
            cycle
            for cycle in (last_cycle, last_cycle + 1)
            if response_doubt(cycle) in request.reviewed
        ),
        seed=request.simulation.seed,
        checks_grid=request.simulation.runs > 0,
    )


def count_doubt(date: dt.date, cd4: float) -> str:
    """Return the name under which a clinician reviews a count. Stored reviews keep this form."""
    return f"count of {cd4:g} on {date}"


def response_doubt(cycle: int) -> str:
    """Return the name under which a clinician lets one more cycle go ahead."""
    return f"response in cycle {cycle}"


def _protocol_for(
    request: PlanRequest, calendar: StudyDays, given: Sequence[solver.Injection]
) -> solver.Protocol:
    """Return the study's protocol, less the doses and days that are not open to this patient."""
    protocol = solver_protocol(request.protocol, calendar, request.absences)
    bars = protocol.bars
    if request.model == "extended":
        bars += (Bar(Limit.LAST_DAYS, protocol.horizon - LAST_DAYS, protocol.horizon),)
    begun = calendar.date(given[-1].cycle_start) if given else dt.date.max
    since_amended = [version for version in request.earlier_protocols if version.until >= begun]
    then = min(since_amended, key=lambda version: version.until, default=None)
    return replace(
        protocol,
        last_gap=then.protocol.min_cycle_gap_days if then else None,
        doses=tuple(request.doses_within_cap) or protocol.doses,
        bars=bars,
    )
