"""The next thing for a person to do: the decision, or what must come before it."""

from app.planning.case import Case
from app.planning.next_count import count_due, count_reason
from app.planning.reasons import headline, reason_for, surprise
from app.planning.result import NextStep
from app.planning.wording import action_for, cells_text, days_text, long_date, short_date
from solver.advice import Purpose


def next_step(case: Case) -> NextStep:
    """The first that applies: a doubt that withholds the decision, a count, or the decision."""
    if case.is_active and (step := doubt(case) or _count(case)):
        return step
    day = case.decision_day
    return NextStep(
        action="none" if case.dose is None else action_for(case.dose),
        date=case.calendar.date(day) if day else None,
        summary=headline(case),
        reason=reason_for(case),
    )


def doubt(case: Case) -> NextStep | None:
    """What must be settled before the decision may be followed."""
    last = case.fit.last
    if last is None:
        threshold = cells_text(case.problem.protocol.threshold)
        reason = f"The supplied values put CD4 above {threshold}, where no cycle is due."
        return _count_first(case, reason) if case.is_untreated_above else None
    if case.has_stale_count:
        counted_on = short_date(case.calendar.date(last.day))
        age = days_text(case.today - last.day)
        return _count_first(case, f"The last one, of {counted_on}, is {age} old.")

    if named := case.count_doubt:
        if case.fit.needs_repeat:
            return _count_first(case, f"{surprise(case)}.", "Repeat the count", named)
        side = "high" if last.score > 0 else "low"
        reason = f"{surprise(case)}, and the counts before it were also {side}."
        return _review(case, "the counts contradict the model", reason, named)
    if case.is_in_doubt:
        # A review confirms a count, but cannot make the model follow it.
        is_high = last.cd4 > case.problem.protocol.threshold
        if is_high if case.injects_soon else last.score < 0:
            verdict = (
                "no injection is due on it" if case.injects_soon else "treat by your own judgement"
            )
            return _count_first(
                case, f"{surprise(case)}: the model cannot follow that, so {verdict}."
            )

    if named := case.response_doubt:
        reason = "CD4 has hardly risen after the latest injections, so more may not help."
        return _review(case, "the response to IL-7 is probably lost", reason, named)
    return None


def _count_first(
    case: Case, reason: str, summary: str | None = None, named: str | None = None
) -> NextStep:
    date = case.calendar.date(count_due(case, past_decision=False).day)
    if summary is None:
        summary = f"Take a count on {long_date(date)}"
    elif (date - case.as_of).days > 1:
        summary += f" on {long_date(date)}"
    return NextStep(
        action="count", date=date, summary=summary, reason=reason, withholds=True, doubt=named
    )


def _review(case: Case, subject: str, reason: str, named: str) -> NextStep:
    summary = f"Review: {subject}"
    return NextStep(
        action="review",
        date=case.as_of,
        summary=summary,
        reason=reason,
        withholds=True,
        doubt=named,
    )


def _count(case: Case) -> NextStep | None:
    """A count that comes before the decision, or on its day and in time to change it."""
    (day, purpose), decision = count_due(case, past_decision=False), case.decision_day
    if day > (decision or case.problem.protocol.horizon):
        return None
    # A start can wait for a result. A later slot cannot.
    is_in_time = decision is not None and (
        decision - day >= case.request.protocol.result_delay_days
        or purpose in (Purpose.START, Purpose.BASELINE)
    )
    is_forced = case.opening.slot > 1 and case.choice and len(case.choice.extra_costs) == 1
    can_change = is_in_time and not (case.belief.is_certain or is_forced)
    if day == decision and not can_change and purpose is not Purpose.RESPONSE:
        return None
    date = case.calendar.date(day)
    return NextStep(
        action="count",
        date=date,
        summary=f"Take a count on {long_date(date)}",
        reason=count_reason(case, purpose) if decision else reason_for(case),
        provisional=can_change,
    )
