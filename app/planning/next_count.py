"""When to take the next count, why, and what it should show."""

from collections.abc import Iterator

import numpy as np

from app.planning.case import Case
from app.planning.result import NextCount
from solver.advice import CountDue, Occasion, Purpose, count_freely, count_sparingly, next_count
from solver.model import WEEK
from solver.simulation import Shot, sample_counts

_REASONS = {
    Purpose.BASELINE: "Before the first dose, as a baseline.",
    Purpose.SLOT: "Before any dose that day: it shows whether another injection is needed.",
    Purpose.START: "To time the next cycle.",
    Purpose.ROUTINE: "Routine: a count at least every 91 days.",
    Purpose.ALONG: "Before that day's dose, which need not wait for the result.",
}


def next_count_for(case: Case) -> NextCount | None:
    day, reason = count_due(case)
    if day > case.problem.protocol.horizon:
        return None
    low, high = expected_count(case, day, case.schedule)
    return NextCount(date=case.calendar.date(day), reason=reason, cd4_p05=low, cd4_p95=high)


def expected_count(case: Case, day: int, shots: list[Shot]) -> tuple[float, float]:
    """The 90% interval of a count on a day, after those of the injections that precede it."""
    day, seed = max(day, case.belief.day), case.request.simulation.seed
    samples = sample_counts(case.problem, case.belief, shots, day, seed)
    low, high = np.quantile(samples, [0.05, 0.95]).round().tolist()
    return low, high


def count_due(case: Case, *, past_decision: bool = True) -> tuple[int, str]:
    """The next count's day and reason. Without `past_decision`, later injections are ignored."""
    last, today = case.fit.last, case.today
    if last is None and case.posterior.given:
        return case.belief.day, "No count is on record to check the forecast against."
    if last is None:
        return case.belief.day, _REASONS[Purpose.BASELINE]
    if case.fit.needs_repeat and not case.is_reviewed_since(last.day):
        soonest = max(today, last.day + 1)
        day = _clinic_day(case, soonest, soonest)
        before_any_dose = min(day, case.decision_day or day) if case.dose else day
        return before_any_dose, "To repeat the last count, which is far from its prediction."
    day, purpose = next_count(_wanted(case, last.day, past_decision), last.day, today)
    is_at_slot = purpose is Purpose.SLOT and not case.request.protocol.result_delay_days
    if is_at_slot and (case.is_clinic_day(day) or not case.problem.protocol.closed_days):
        return day, _REASONS[purpose]
    reason = "To decide the next injection." if purpose is Purpose.SLOT else _REASONS[purpose]
    return _clinic_day(case, today, day), reason


def _wanted(case: Case, last_count: int, past_decision: bool) -> CountDue | None:
    delay = case.request.protocol.result_delay_days
    if case.problem.objective.visit_cost > 0:
        occasions = _occasions(case, last_count + delay, past_decision)
        return count_sparingly(occasions, last_count, case.today, delay)
    return count_freely(case.advice, last_count, delay) if case.advice else None


def _occasions(case: Case, known_until: int, past_decision: bool) -> Iterator[Occasion]:
    """Lazily, since only the later ones need the schedule."""
    day, opening = case.decision_day, case.opening
    if day is None:
        return
    if opening.slot == 1:
        yield Occasion(day, Purpose.BASELINE if opening.cycle == 1 else Purpose.START)
    elif known_until < opening.due and (case.dose or (case.choice and case.choice.count_gain > 0)):
        yield Occasion(day, Purpose.SLOT, is_injection=bool(case.dose))
    for later, slot, _ in case.schedule if past_decision else []:
        if later > day:
            yield Occasion(later, Purpose.START if slot == 1 else Purpose.SLOT)


def _clinic_day(case: Case, today: int, due: int) -> int:
    """The last clinic day in the weeks up to `due` or, failing that, the first after it."""
    day = due
    for earlier in range(due, max(today, due - 4 * WEEK) - 1, -1):
        if case.is_clinic_day(earlier):
            return earlier
    while day <= case.problem.protocol.horizon and not case.is_clinic_day(day):
        day += 1
    return day
