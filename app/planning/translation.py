"""A request's parts in the solver's terms."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import fields, replace

import solver
from app.planning.request import PlanRequest
from app.planning.timeline import StudyDays, place, solver_protocol
from solver.advice import Circumstances
from solver.model import Bar, Limit

LAST_DAYS = 14
"""A cycle that starts in so many days before the plan's end has too little time to matter."""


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


def placed_history(request: PlanRequest, calendar: StudyDays) -> list[solver.Injection]:
    """The injections given. One keeps its slot, and so its effect, after that slot is dropped."""
    protocols = [request.protocol, *(version.protocol for version in request.earlier_protocols)]
    effects = len(request.population.overridden_by(request.parameters)["beta"])
    usable = [protocol for protocol in protocols if protocol.injections_per_cycle <= effects]
    widest = max(usable, key=lambda protocol: protocol.injections_per_cycle)
    return place(widest, calendar, request.history.injections)


def context_for(
    request: PlanRequest, calendar: StudyDays, as_of: dt.date, given: Sequence[solver.Injection]
) -> Circumstances:
    """Return all that bears on the next visit, besides the counts and the injections."""
    allowed, counts = doses_within_cap(request), request.history.measurements
    drawn = {date for date in request.history.pending if date <= as_of}
    pending = drawn - {count.date for count in counts if count.cd4}
    last_cycle = given[-1].cycle if given else 0
    return Circumstances(
        protocol=_protocol_for(request, calendar, given),
        objective=objective_for(request),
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
        doses=tuple(doses_within_cap(request)) or protocol.doses,
        bars=bars,
    )


def doses_within_cap(request: PlanRequest) -> list[float]:
    return [float(dose) for dose in request.protocol.doses if dose <= (request.max_dose or dose)]
