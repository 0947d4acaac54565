"""When to take the next count, why, and what it should show."""

from collections.abc import Iterator

import numpy as np

from app.planning.case import SOON_DAYS, Case
from app.planning.result import NextCount
from app.planning.wording import days_text
from solver.advice import CountDue, Occasion, Purpose, count_freely, count_sparingly, next_count
from solver.inference import CheckedCount
from solver.model import LONGEST_INTERVAL, WEEK
from solver.simulation import Shot, sample_counts

_RESPONSE_SHOWS_DAYS = 4

_REASONS = {
    Purpose.BASELINE: "Before the first dose, as a baseline.",
    Purpose.SLOT: "Before any dose that day: it shows whether another injection is needed.",
    Purpose.START: "To time the next cycle.",
    Purpose.ROUTINE: "Routine: a count at least every 91 days.",
    Purpose.RESPONSE: "To see whether the last injection worked: a later count could not tell.",
    Purpose.ALONG: "Before that day's dose, which need not wait for the result.",
    Purpose.REPEAT: "To repeat the last count, which is far from its prediction.",
    Purpose.FIRST: "No count is on record to check the forecast against.",
}


def next_count_for(case: Case) -> NextCount | None:
    day, purpose = count_due(case)
    reason = count_reason(case, purpose)
    if day > case.problem.protocol.horizon:
        return None
    low, high = expected_count(case, day, case.schedule)
    return NextCount(date=case.calendar.date(day), reason=reason, cd4_p05=low, cd4_p95=high)


def count_reason(case: Case, purpose: Purpose) -> str:
    if (delay := case.request.protocol.result_delay_days) and purpose is not Purpose.ALONG:
        why = "To decide the next injection." if purpose is Purpose.SLOT else _REASONS[purpose]
        return f"{why} Its result takes {days_text(delay)}: record it when it comes."
    return _REASONS[purpose]


def expected_count(case: Case, day: int, shots: list[Shot]) -> tuple[float, float]:
    """The 90% interval of a count on a day, after those of the injections that precede it."""
    day, seed = max(day, case.belief.day), case.request.simulation.seed
    samples = sample_counts(case.problem, case.belief, shots, day, seed)
    low, high = np.quantile(samples, [0.05, 0.95]).round().tolist()
    return low, high


def count_due(case: Case, *, past_decision: bool = True) -> CountDue:
    """The next count's day and purpose. Without `past_decision`, later injections are ignored."""
    last, today = case.fit.last, case.today
    if last is None:
        return CountDue(
            case.belief.day, Purpose.FIRST if case.posterior.given else Purpose.BASELINE
        )
    if case.fit.needs_repeat and case.count_doubt:
        soonest = max(today, last.day + 1)
        day = _clinic_day(case, soonest, soonest)
        return CountDue(min(day, case.decision_day or day) if case.dose else day, Purpose.REPEAT)

    day, purpose = next_count(_wanted(case, last, past_decision), last.day, today)
    if case.is_in_doubt and day > last.day + SOON_DAYS:
        day, purpose = max(last.day + SOON_DAYS, today), Purpose.REPEAT
    is_at_slot = purpose is Purpose.SLOT and not case.request.protocol.result_delay_days
    if is_at_slot and (case.is_clinic_day(day) or not case.problem.protocol.closed_days):
        return CountDue(day, purpose)
    return CountDue(_clinic_day(case, today, day), purpose)


def _wanted(case: Case, last: CheckedCount, past_decision: bool) -> CountDue | None:
    protocol, delay = case.problem.protocol, case.request.protocol.result_delay_days
    if case.is_active and not case.may_inject:
        risk = (case.belief.draws.states.sum(axis=1) <= protocol.threshold).mean()
        return CountDue(last.day + 4 * WEEK, Purpose.START) if risk >= protocol.start_risk else None
    if case.problem.objective.visit_cost > 0:
        # A count above the ceiling is no ground for a start, however recent.
        usable = last.day - LONGEST_INTERVAL * (last.cd4 > (protocol.max_cd4 or last.cd4))
        occasions = _occasions(case, last.day + delay, past_decision)
        wanted = [count_sparingly(occasions, usable, case.today, delay), _check(case, last)]
        return min(filter(None, wanted), key=lambda count: count.day, default=None)
    return count_freely(case.advice, last.day, delay) if case.advice else None


def _check(case: Case, last: CheckedCount) -> CountDue | None:
    """A count of the response informs the next cycle, so it is taken however slow its result."""
    if not (case.decision_day and case.needs_response_checked) or case.dose:
        return None
    shows_from = case.posterior.given[-1].day + _RESPONSE_SHOWS_DAYS
    day = _clinic_day(case, max(case.today, shows_from), case.decision_day)
    return CountDue(day, Purpose.RESPONSE) if last.day < shows_from else None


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
