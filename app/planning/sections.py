"""The numeric sections of a result, dated and rounded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import solver
from app.planning.case import Case, total_dose
from app.planning.result import Band, Fit, FittedCount, Outcomes, ScheduledInjection, Trajectory
from solver.model import Floats
from solver.simulation import Shot, central_band, forecast, simulate_schedule

_MOST_PAST_DAYS = 750
_PAST_DRAWS = 200
_SCHEDULED_RUNS = 800
_RUNS_FOR_EACH_PASS = 10_000


def rounded_cost(cost: float) -> float:
    return round(cost, 4)


def courses_for(case: Case, runs: int) -> int:
    """Return how many courses of each strategy to play.

    An estimated patient's error comes mostly from the number of posterior draws, so playing each
    draw many times gains little.
    """
    if not case.belief.is_estimated:
        return runs
    return len(case.belief.draws.states) * math.ceil(runs / _RUNS_FOR_EACH_PASS)


def play(case: Case, runs: int, strategy: str = "optimal") -> solver.Outcomes:
    """Play a strategy or, for a patient who may not be injected, the course without injections."""
    runs, seed = courses_for(case, runs), case.request.simulation.seed
    if advice := case.situation.advice:
        band, stratified = strategy == "optimal", case.belief.is_estimated
        return solver.simulate(
            advice, strategy, runs=runs, seed=seed, band=band, stratified=stratified
        )
    return simulate_schedule(case.problem, case.belief, [], runs=runs, seed=seed)


def outcomes(played: solver.Outcomes) -> Outcomes:
    return Outcomes(
        cost=rounded_cost(played.cost),
        cost_sd=rounded_cost(played.cost_sd),
        full_response_cost=rounded_cost(played.full_response_cost),
        mean_cd4=round(played.mean_cd4, 1),
        days_below=round(played.days_below, 2),
        injections=round(played.injections, 3),
        visits=round(played.visits, 2),
    )


def _full_response(case: Case, shots: Sequence[Shot]) -> Floats:
    horizon = case.protocol.horizon
    return np.asarray(forecast(case.problem, case.belief.central, horizon, shots).daily[0])


def schedule(case: Case, shots: Sequence[Shot]) -> list[ScheduledInjection]:
    if not shots:
        return []
    daily, given = _full_response(case, shots), case.posterior.given
    past = [(injection.day, injection.dose) for injection in given]
    placed = solver.place_injections(case.protocol, past + [(d, x) for d, _, x in shots])
    return [
        ScheduledInjection(
            day=day,
            date=case.calendar.date(day),
            cycle=injection.cycle,
            slot=slot,
            dose=dose,
            dose_ug=total_dose(case.request, dose),
            predicted_cd4=round(daily[day - case.belief.day]),
        )
        for (day, slot, dose), injection in zip(shots, placed[len(given) :], strict=True)
    ]


def _band(case: Case, days: Sequence[int], band: Floats) -> dict[str, Any]:
    low, median, high = band.round(1).tolist()
    dates = [case.calendar.date(day) for day in days]
    return {"day": list(days), "date": dates, "p05": low, "median": median, "p95": high}


def trajectory(case: Case, played: solver.Outcomes, shots: Sequence[Shot]) -> Trajectory:
    assert played.band is not None
    days = range(case.belief.day, case.protocol.horizon + 1)
    full_response = _full_response(case, shots).round(1).tolist()
    runs, seed = min(played.runs, _SCHEDULED_RUNS), case.request.simulation.seed
    kept = simulate_schedule(case.problem, case.belief, shots, runs=runs, seed=seed).band
    assert kept is not None
    return Trajectory(
        **_band(case, days, played.band),
        full_response=full_response,
        scheduled=Band(**_band(case, days, kept)),
    )


def fit(case: Case) -> Fit | None:
    """Return the fitted past, up to the day on which the trajectory begins."""
    posterior, last = case.posterior, case.belief.day
    recorded = [count.day for count in posterior.counts] + [given.day for given in posterior.given]
    if not recorded:
        return None
    step = math.ceil((last - min(recorded) + 1) / _MOST_PAST_DAYS)
    days = [*range(min(recorded), last, step), last]
    band = central_band(posterior.states(days, _PAST_DRAWS) @ np.ones(2))
    counts = [
        FittedCount(
            date=case.calendar.date(count.day),
            day=count.day,
            cd4=count.cd4,
            predicted=round(count.median),
            p05=round(count.p05),
            p95=round(count.p95),
            outlier=count.is_outlier,
        )
        for count in case.situation.fit.counts
    ]
    return Fit(**_band(case, days, band), counts=counts)
