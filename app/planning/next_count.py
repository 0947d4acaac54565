"""When to take the next count, why, and what it should show."""

import numpy as np

from app.planning.case import Case
from app.planning.result import NextCount
from solver.advice import Purpose, next_count
from solver.simulation import sample_counts

_REASONS = {
    Purpose.BASELINE: "Before the first dose, as a baseline.",
    Purpose.SLOT: "Before any dose that day: it shows whether another injection is needed.",
    Purpose.START: "To time the next cycle.",
    Purpose.ROUTINE: "Routine: a count at least every 91 days.",
}


def next_count_for(case: Case) -> NextCount | None:
    day, reason = _due(case)
    if day > case.problem.protocol.horizon:
        return None
    samples = sample_counts(
        case.problem,
        case.belief,
        case.schedule,
        max(day, case.belief.day),
        case.posterior.prior.error_sd,
        case.request.simulation.seed,
    )
    low, high = np.quantile(samples, [0.05, 0.95]).round().tolist()
    return NextCount(date=case.calendar.date(day), reason=reason, cd4_p05=low, cd4_p95=high)


def _due(case: Case) -> tuple[int, str]:
    counts, today = case.fit.counts, case.calendar.day(case.as_of)
    if not counts and case.posterior.given:
        return case.belief.day, "No count is on record to check the forecast against."
    if not counts:
        return case.belief.day, _REASONS[Purpose.BASELINE]
    if case.fit.needs_repeat:
        soonest = max(today, counts[-1].day + 1)
        day = _clinic_day(case, soonest, soonest)
        before_any_dose = min([day, *(shot[0] for shot in case.schedule)])
        return before_any_dose, "To repeat the last count, which is far from its prediction."
    day, purpose = next_count(case.advice, counts[-1].day, today)
    return (day if purpose is Purpose.SLOT else _clinic_day(case, today, day)), _REASONS[purpose]


def _clinic_day(case: Case, today: int, due: int) -> int:
    """The last clinic day from today to `due` or, failing that, the first after it."""
    days = [*range(due, max(today, due - 6) - 1, -1), *range(due + 1, due + 7)]
    return int(next(filter(case.is_clinic_day, days)))
