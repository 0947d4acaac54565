"""From a dated request to its result, for the command, the worker and the virtual trial alike."""

import datetime as dt
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import solver
from app.planning import provenance, sections
from app.planning.case import Case
from app.planning.decision import next_decision, rule_for_next_slot
from app.planning.lookup import policy_map
from app.planning.next_step import next_step
from app.planning.request import PlanRequest
from app.planning.result import Method, Outcomes, PlanResult
from app.planning.timeline import describe_injections
from app.planning.warnings import warnings_for
from solver import on_first_compile


@dataclass(frozen=True)
class SolvedPlan:
    result: PlanResult
    _values: solver.ValueFunction | None

    @property
    def value_function(self) -> bytes | None:
        """Return the stored form, or None if the patient is on hold or past the horizon."""
        return self._values.to_bytes() if self._values else None


def make_plan(request: PlanRequest) -> SolvedPlan:
    case, runs = Case.of(request), request.simulation.runs
    advice, assess = case.situation.advice, runs > 0
    step = next_step(case)
    decision = next_decision(case, step, assess)
    played = sections.play(case, runs) if assess and not case.situation.is_past_horizon else None
    given = describe_injections(
        request.protocol, request.history.injections, request.earlier_protocols
    )
    parameters = provenance.parameters_used(case)
    cost = advice.expected_cost if advice else float(case.full_response.costs[0])
    is_sampled, check = not case.belief.is_certain, case.situation.check

    result = PlanResult(
        as_of=case.as_of,
        day_one=case.calendar.day_one,
        horizon_date=case.calendar.date(request.protocol.horizon_days),
        threshold=request.protocol.threshold,
        expected_cost=sections.rounded_cost(cost),
        model=request.model,
        next_step=step,
        next_decision=decision,
        schedule=sections.schedule(case, case.schedule),
        slot_rule=rule_for_next_slot(case) if assess else None,
        simulation=sections.outcomes(played) if played else None,
        comparators=_comparators(case, runs) if advice and assess else {},
        trajectory=sections.trajectory(case, played, case.schedule) if played else None,
        given=given,
        fit=sections.fit(case) if assess else None,
        estimate=provenance.estimates(case),
        parameters=parameters,
        assumptions=provenance.assumptions(case, parameters),
        warnings=warnings_for(case, decision, given),
        method=Method(
            solver_version=solver.__version__,
            seed=request.simulation.seed,
            runs=runs,
            courses=played.runs if played else None,
            standard_error=sections.rounded_cost(played.cost_sd / played.runs**0.5)
            if played
            else None,
            grid_nodes=advice.values.nodes if advice else None,
            value_error=round(check.error, 5) if check else None,
            posterior_draws=len(case.posterior.rates) if is_sampled else None,
            r_hat=round(case.r_hat, 3) if is_sampled else None,
        ),
    )
    return SolvedPlan(result, advice.values if advice else None)


def _comparators(case: Case, runs: int) -> dict[str, Outcomes]:
    return {name: sections.outcomes(sections.play(case, runs, name)) for name in solver.COMPARATORS}


def announce_compiling(announce: Callable[[str], None]) -> AbstractContextManager[None]:
    """Return a context in which a kernel that is not cached yet explains the wait."""
    message = "Compiling the solver for this machine. This happens once, and takes about 40 s."
    return on_first_compile(lambda: announce(message))


def compile_kernels(announce: Callable[[str], None] = print) -> None:
    """Compile or load every kernel, by making small plans that need them all."""
    day = dt.date(2000, 1, 3)
    request = {
        "protocol": {"horizon_days": 28},
        "simulation": {"runs": 1},
        "history": {
            "measurements": [{"date": day, "cd4": 300}],
            "injections": [{"date": day, "dose": 20}],
        },
    }
    with announce_compiling(announce):
        for model in ("paper", "extended"):
            dated = PlanRequest.model_validate(request | {"model": model}).dated(day)
            plan = make_plan(dated)
            policy_map(dated, plan.result, plan.value_function or b"")
