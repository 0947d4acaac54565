"""The next thing for a person to do: the decision, or what must come before it."""

from app.planning.case import Case
from app.planning.result import NextDecision, NextStep
from app.planning.wording import cells_text, days_text, long_date, short_date


def next_step(case: Case, decision: NextDecision) -> NextStep:
    """The first that applies: a doubt that withholds the decision, a count, or the decision."""
    if not case.may_inject:
        return NextStep.to_follow(decision)
    return _doubt(case, decision) or _count(case, decision) or NextStep.to_follow(decision)


def _doubt(case: Case, decision: NextDecision) -> NextStep | None:
    last, count = case.fit.last, decision.next_count
    count_date = count.date if count else case.as_of

    def count_first(summary: str, reason: str) -> NextStep:
        return NextStep(
            action="count", date=count_date, summary=summary, reason=reason, withholds=True
        )

    def review(summary: str, reason: str) -> NextStep:
        return NextStep(
            action="review", date=case.as_of, summary=summary, reason=reason, withholds=True
        )

    if last is None:
        return None
    if case.has_stale_count:
        age = days_text(case.today - last.day)
        return count_first(
            f"Take a count on {long_date(count_date)}",
            f"The last one is {age} old, too old to advise on.",
        )
    counted_on = case.calendar.date(last.day)
    surprise = (
        f"CD4 was {cells_text(last.cd4)} on {short_date(counted_on)}, where about "
        f"{round(last.median, -1):,.0f} was expected"
    )
    if case.fit.needs_repeat and not case.is_reviewed_since(last.day):
        return count_first("Repeat the count", f"{surprise}.")
    if case.fit.is_contradicted and not case.is_reviewed_since(last.day):
        side = "high" if last.score > 0 else "low"
        return review(
            "Review: the counts contradict the model",
            f"{surprise}, and the count before it was also {side}.",
        )
    return None


def _count(case: Case, decision: NextDecision) -> NextStep | None:
    """A count that comes before the decision, or on its day and in time to change it."""
    count = decision.next_count
    if count is None or (decision.date and not case.can_inform(count.date, decision.date)):
        return None
    return NextStep(
        action="count",
        date=count.date,
        summary=f"Take a count on {long_date(count.date)}",
        reason=count.reason,
        provisional=decision.date is not None,
    )
