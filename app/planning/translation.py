"""A request's parts in the solver's terms."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import fields, replace

import solver
from app.planning.request import PlanRequest
from app.planning.timeline import Calendar, is_available, place, solver_protocol
from solver.advice import days_awaiting_count
from solver.model import LONGEST_INTERVAL

CEILING_DAYS = 28
"""For how long a count above `max_cd4` bars injections."""


def prior_for(request: PlanRequest) -> solver.Prior:
    """A supplied λ or ρ is known or, with `supplied_log_sd`, the centre of a narrower prior."""
    population = request.population.for_model(request.model)
    values = population.overridden_by(request.parameters)
    values |= {"lambda_": values.pop("lambda"), "beta": tuple(values["beta"])}
    doubt = population.supplied_log_sd or 0.0
    log_sd = dict(population.log_sd) if request.needs_estimate or doubt else {}
    for name in ("lambda_", "rho"):
        if getattr(request.parameters, name) is not None:
            log_sd[name] = doubt
    initial = request.initial
    return solver.Prior(
        solver.Parameters(**values, survival=population.survival or 0.0),
        log_sd,
        population.count_error_sd,
        solver.State(initial.resting, initial.proliferating) if initial else None,
        solver.Variation(**{f.name: getattr(population, f.name) for f in fields(solver.Variation)}),
    )


def objective_for(request: PlanRequest) -> solver.Objective:
    return solver.Objective(**request.objective.for_model(request.model).model_dump())


def placed_history(request: PlanRequest, calendar: Calendar) -> list[solver.Injection]:
    """The injections given. One keeps its slot, and so its effect, after that slot is dropped."""
    protocols = [request.protocol, *(version.protocol for version in request.earlier_protocols)]
    effects = len(request.population.overridden_by(request.parameters)["beta"])
    usable = [protocol for protocol in protocols if protocol.injections_per_cycle <= effects]
    widest = max(usable, key=lambda protocol: protocol.injections_per_cycle)
    return place(widest, calendar, request.history.injections)


def protocol_for(
    request: PlanRequest, calendar: Calendar, given: Sequence[solver.Injection]
) -> solver.Protocol:
    """The study's protocol, less the doses and days that are not open to this patient."""
    protocol = solver_protocol(request.protocol, calendar)
    closed = set(days_over_ceiling(request, calendar))
    if request.absences or request.protocol.closed_dates:
        days = range(1, protocol.horizon + 1)
        closed |= {day for day in days if not is_available(request, calendar.date(day))}
    begun = calendar.date(given[-1].cycle_start) if given else dt.date.max
    since_amended = [version for version in request.earlier_protocols if version.until >= begun]
    then = min(since_amended, key=lambda version: version.until, default=None)
    return replace(
        protocol,
        last_gap=then.protocol.min_cycle_gap_days if then else None,
        doses=tuple(doses_within_cap(request)) or protocol.doses,
        closed_days=tuple(sorted(day for day in closed if 1 <= day <= protocol.horizon)),
    )


def awaiting_result(
    problem: solver.Problem, request: PlanRequest, calendar: Calendar, today: int
) -> solver.Problem:
    """With no start until a count taken today is back, if the last is too old or too high."""
    counts = [(row.date, row.cd4) for row in request.history.measurements if row.cd4]
    if not counts:
        return problem
    last = calendar.day(max(counts)[0]) - LONGEST_INTERVAL * bool(
        days_over_ceiling(request, calendar)
    )
    protocol, delay = problem.protocol, request.protocol.result_delay_days
    days = days_awaiting_count(last, today, delay, problem.objective.visit_cost > 0)
    closed = {*protocol.closed_days, *(day for day in days if 1 <= day <= protocol.horizon)}
    return replace(problem, protocol=replace(protocol, closed_days=tuple(sorted(closed))))


def doses_within_cap(request: PlanRequest) -> list[float]:
    return [float(dose) for dose in request.protocol.doses if dose <= (request.max_dose or dose)]


def days_over_ceiling(request: PlanRequest, calendar: Calendar) -> range:
    """The days on which the last count bars an injection."""
    counts = [(row.date, row.cd4) for row in request.history.measurements if row.cd4]
    ceiling = request.protocol.max_cd4
    if not counts or ceiling is None or max(counts)[1] <= ceiling:
        return range(0)
    day = calendar.day(max(counts)[0])
    return range(day, day + CEILING_DAYS)
