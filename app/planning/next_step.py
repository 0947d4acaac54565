"""The next visit in words. The solver's table of rules decides it, and nothing here does."""

import numpy as np

from app.planning.case import Case, count_doubt, response_doubt
from app.planning.limits import explain_limits
from app.planning.reasons import headline, reason_for
from app.planning.result import NextCount, NextStep
from app.planning.wording import cells_text, days_text, long_date, short_date
from solver.advice import Visit, next_count
from solver.model import Limit
from solver.simulation import Shot, sample_counts

_REVIEWS = {
    "contradiction": "Review: the counts contradict the model",
    "lost_response": "Review: the response to IL-7 is probably lost",
}
_REASONS = {
    "lost_response": "CD4 has hardly risen after the latest injections, so more may not help.",
    "first_count": "No CD4 count is on record yet to check the forecast.",
    "baseline_count": "This is the baseline count, before the first dose.",
    "start_count": "This count decides when the next cycle starts.",
    "slot_count": "This count shows whether another injection is needed.",
    "count_with_dose": "Draw the blood before the dose. Do not wait for the result.",
    "response_count": "This count shows whether the last injection worked.",
    "untreated_count": "The true CD4 level may be near the threshold, so count it every 4 weeks.",
    "routine_count": "This is the routine count, which is due at least every 91 days.",
    "follow_up_count": "This count checks the last one, which was far from the forecast.",
}


def next_step(case: Case) -> NextStep:
    visit, now = case.visit, case.situation
    summary, reason = _words(case, visit)
    last, doubt = now.fit.last, None
    if visit.rule == "lost_response":
        doubt = response_doubt(now.opening.cycle)
    elif last and (visit.repeats or visit.rule == "contradiction"):
        doubt = count_doubt(case.calendar.date(last.day), last.cd4)
    closes = now.opening.closes if visit.action in ("inject", "skip") else None
    return NextStep(
        action=visit.action,
        date=None if visit.day is None else case.calendar.date(visit.day),
        summary=summary,
        reason=reason,
        withholds=visit.withholds,
        provisional=visit.provisional,
        doubt=doubt,
        dose=now.dose if visit.action == "inject" else None,
        takes_count=visit.takes_count,
        rule=visit.rule,
        limits=list(dict.fromkeys(bar.limit.value for bar in visit.limits)),
        open_until=case.calendar.date(closes) if closes else None,
        count_stale_on=case.calendar.date(now.stale_from(last.day)) if last else None,
    )


def _words(case: Case, visit: Visit) -> tuple[str, str]:
    """Return the step's summary and its reason."""
    if visit.rule == "no_open_day":
        limits = explain_limits(case.request, case.calendar, visit.limits)
        return "No visit is possible before the plan ends", limits
    if visit.day is None or visit.action in ("inject", "skip"):
        return headline(case), reason_for(case)
    date = case.calendar.date(visit.day)
    if visit.action == "wait":
        return _waiting_words(case, visit)
    if visit.action == "review":
        return _REVIEWS[visit.rule], _rule_reason(case, visit)
    if visit.repeats:
        when = f" on {long_date(date)}" if date > case.as_of else ""
        return f"Repeat the count{when}", _count_reason(case, visit)
    return f"Take a count on {long_date(date)}", _count_reason(case, visit)


def _waiting_words(case: Case, visit: Visit) -> tuple[str, str]:
    now = case.situation
    assert now.sample is not None
    drawn = short_date(case.calendar.date(now.sample))
    due = long_date(case.calendar.date(now.result_day(now.sample)))
    if visit.rule == "overdue_result":
        return (
            f"Ask the laboratory for the result of {drawn}",
            f"The result was due on {due}. If the sample is lost, void it and take another.",
        )
    return (
        f"Wait for the result, due on {due}",
        f"Blood was drawn on {drawn}. Record the result when it arrives.",
    )


def _count_reason(case: Case, visit: Visit) -> str:
    delay = case.request.protocol.result_delay_days
    # Nobody asks why a count is not on a Sunday.
    limits = [bar for bar in visit.limits if bar.limit is not Limit.CLOSED_WEEKDAY]
    sentences = [
        _rule_reason(case, visit),
        explain_limits(case.request, case.calendar, limits),
        f"The result takes {days_text(delay)}." if delay and visit.provisional else "",
    ]
    return " ".join(filter(None, sentences))


def _rule_reason(case: Case, visit: Visit) -> str:
    now, last = case.situation, case.situation.fit.last
    if visit.rule == "unconfirmed_level":
        threshold = cells_text(case.request.protocol.threshold)
        return f"The supplied values put CD4 above {threshold}, where no cycle is due."
    if last is None or visit.rule in _REASONS:
        return _REASONS[visit.rule]
    counted_on = short_date(case.calendar.date(last.day))
    if visit.rule == "stale_count":
        return f"The last count, of {counted_on}, is {days_text(case.today - last.day)} old."
    surprise = (
        f"CD4 was {cells_text(last.cd4)} on {counted_on}, but about "
        f"{round(last.median, -1):,.0f} was expected."
    )
    if visit.rule == "contradiction":
        side = "high" if last.score > 0 else "low"
        return f"{surprise} The counts before it were also {side}."
    if visit.rule == "unexplained_count":
        verdict = "Do not inject yet" if now.injects_soon else "Decide on treatment yourself"
        return (
            f"{surprise} The model cannot explain this, so its forecast is unreliable. {verdict}."
        )
    alone = " Confirm this count before a cycle starts." * (visit.rule == "surprising_count")
    return f"{surprise}{alone} Ask the patient about recent illness."


def next_count_for(case: Case) -> NextCount | None:
    count = next_count(case.visit)
    if count is None or count.day is None:
        return None
    low, high = expected_count(case, count.day, case.schedule)
    date, reason = case.calendar.date(count.day), _count_reason(case, count)
    return NextCount(date=date, reason=reason, cd4_p05=low, cd4_p95=high)


def expected_count(case: Case, day: int, shots: list[Shot]) -> tuple[float, float]:
    """Return the 90% interval of a count on a day, after the injections that precede it."""
    day, seed = max(day, case.belief.day), case.request.simulation.seed
    samples = sample_counts(case.problem, case.belief, shots, day, seed)
    low, high = np.quantile(samples, [0.05, 0.95]).round().tolist()
    return low, high
