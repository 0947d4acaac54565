"""The next visit, from one ordered table of rules.

Each rule gives a day, or None if it does not apply. The first rule that withholds the decision
wins. Failing that, the earliest day wins; of several on one day, one that can change the decision,
and then the first in the table. A new rule is a new row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from solver.advice import counts
from solver.advice.situation import Situation
from solver.model.basics import WEEK
from solver.model.calendar import Bar, Limit

VisitAction = Literal["inject", "skip", "count", "wait", "review", "none"]


class VisitRule(NamedTuple):
    name: str
    action: VisitAction
    day: Callable[[Situation], int | None]
    withholds: bool = False
    repeats: bool = False
    """Whether its count is a repeat of the last one, which is in doubt."""
    precedes_start: bool = False
    """Whether its count is dated from a cycle's start, and so by the limits on that start."""


@dataclass(frozen=True)
class Visit:
    """The next thing for a person to do."""

    situation: Situation
    """What it rests on. A decision that waits for this visit's count is dated after the result."""
    rule: str
    action: VisitAction
    day: int | None = None
    withholds: bool = False
    """Whether the decision must not be followed until this is done."""
    provisional: bool = False
    """Whether the decision waits for this count, which may change it."""
    takes_count: bool = False
    limits: tuple[Bar, ...] = ()
    """What set the day or the dose."""

    @property
    def repeats(self) -> bool:
        return self.rule in _BY_NAME and _BY_NAME[self.rule].repeats


def _if(applies: Callable[[Situation], bool]) -> Callable[[Situation], int | None]:
    return lambda now: now.context.today if now.is_active and applies(now) else None


def _is_unconfirmed_high(now: Situation) -> bool:
    return now.fit.last is None and now.is_untreated_above


def _has_stale_count(now: Situation) -> bool:
    return now.fit.last is not None and now.is_stale(now.fit.last.day)


def _has_stray_count(now: Situation) -> bool:
    return now.fit.needs_repeat and not now.is_count_reviewed


def _is_contradicted(now: Situation) -> bool:
    return now.is_in_doubt and not now.is_count_reviewed


def _has_unexplained_count(now: Situation) -> bool:
    """Return whether the decision contradicts a count that a review has confirmed."""
    last = now.fit.last
    if last is None or not now.is_in_doubt:
        return False
    return last.cd4 > now.context.protocol.threshold if now.injects_soon else last.score < 0


def _needs_response_review(now: Situation) -> bool:
    is_reviewed = now.opening.cycle in now.context.reviewed_cycles
    return now.has_lost_response and now.day is not None and not is_reviewed


def _starts_on_surprise(now: Situation) -> bool:
    """Return whether a cycle would start on one surprising count, and later without it."""
    last = now.fit.last
    if last is None or not now.is_surprised or now.is_count_reviewed:
        return False
    if now.day is None or now.opening.slot > 1 or counts.deciding_day(now, last.day) is not None:
        return False
    # As of the start's own day, so that the answer stays the same while that day comes nearer.
    return (now.without_last_count(now.day).day or now.horizon) > now.day


def _awaited_result(now: Situation) -> int | None:
    """Return a pending result's day. An overdue one holds up only a decision that needs it."""
    if now.sample is None or not now.is_active:
        return None
    due, today = now.result_day(now.sample), now.context.today
    is_needless = counts.deciding_day(now, now.fit.last.day if now.fit.last else None) is None
    return None if due < today == now.day and is_needless else max(due, today)


VISIT_RULES = (
    VisitRule("unconfirmed_level", "count", _if(_is_unconfirmed_high), withholds=True),
    VisitRule("stale_count", "count", _if(_has_stale_count), withholds=True),
    VisitRule("stray_count", "count", _if(_has_stray_count), withholds=True, repeats=True),
    VisitRule("contradiction", "review", _if(_is_contradicted), withholds=True),
    VisitRule("unexplained_count", "count", _if(_has_unexplained_count), withholds=True),
    VisitRule("lost_response", "review", _if(_needs_response_review), withholds=True),
    VisitRule("surprising_count", "count", _if(_starts_on_surprise), withholds=True, repeats=True),
    VisitRule("awaited_result", "wait", _awaited_result),
    VisitRule("inject", "inject", lambda now: now.day if now.dose else None),
    VisitRule("response_count", "count", counts.of_response),
    VisitRule("skip", "skip", lambda now: now.day if now.dose == 0 else None),
    VisitRule("baseline_count", "count", counts.baseline, precedes_start=True),
    VisitRule("start_count", "count", counts.for_start, precedes_start=True),
    VisitRule("slot_count", "count", counts.for_slot),
    VisitRule("first_count", "count", counts.first),
    VisitRule("count_with_dose", "count", counts.with_dose),
    VisitRule("untreated_count", "count", counts.of_untreated),
    VisitRule("routine_count", "count", counts.routine),
    VisitRule("follow_up_count", "count", counts.after_doubt),
)
_BY_NAME = {rule.name: rule for rule in VISIT_RULES}


def next_visit(now: Situation) -> Visit:
    """Return what a person should do next for this patient."""
    if not now.is_active:
        return Visit(now, "not_planned", "none")
    for rule in VISIT_RULES:
        if rule.withholds and (day := rule.day(now)) is not None:
            return _withholding(now, rule, day)
    visits = list(_visits(now))
    nothing = Visit(now, "not_due", "none", limits=now.limits)
    visit = min(visits, key=lambda each: (each.day, not each.provisional), default=nothing)
    if visit.action in ("inject", "skip"):
        takes_count = any(other.takes_count and other.day == visit.day for other in visits)
        return replace(visit, takes_count=takes_count, limits=now.limits)
    return visit


def next_count(visit: Visit) -> Visit | None:
    """Return the next count, which may be this visit's own or come after later injections."""
    now = visit.situation
    if visit.action == "count":
        return visit
    wanted = list(_visits(now, "count"))
    if not now.is_active and _has_stray_count(now):
        wanted += _counts(now, _BY_NAME["stray_count"], counts.repeat(now))
    if not any(now.day is not None and (each.day or 0) <= now.day for each in wanted):
        name, day = counts.for_later_decisions(now)
        wanted += _counts(now, _BY_NAME[name], day)
    return min(wanted, key=lambda each: each.day or 0, default=None)


def _visits(now: Situation, action: VisitAction | None = None) -> Iterator[Visit]:
    """Yield the visit of each rule that applies and does not withhold."""
    for rule in VISIT_RULES:
        if rule.withholds or action not in (None, rule.action):
            continue
        if rule.action == "count":
            yield from _counts(now, rule, rule.day(now))
        elif (day := rule.day(now)) is not None:
            visit = Visit(now, rule.name, rule.action, day)
            yield _waiting(visit) if rule.action == "wait" else visit


def _counts(now: Situation, rule: VisitRule, wanted: int | None) -> list[Visit]:
    """Return the visit for a count that is wanted on a day, if the calendar has a day for it."""
    if wanted is None or (day := counts.open_day(now, wanted)) is None:
        return []
    moved_by = counts.what_moved(now, wanted, day)
    if now.day and rule.precedes_start:
        moved_by += [bar for bar in now.dated.limits if bar.limit is not Limit.AWAITED_RESULT]
        moved_by += [Bar(Limit.CEILING, day, day)] * now.is_predicted_over_ceiling(now.day)
    provisional = counts.can_change(now, now.result_day(day))
    return [Visit(now, rule.name, "count", day, False, provisional, True, tuple(moved_by))]


def _waiting(visit: Visit) -> Visit:
    now = visit.situation
    assert now.sample is not None
    due, today = now.result_day(now.sample), now.context.today
    return replace(
        visit,
        rule="overdue_result" if due < today else "awaited_result",
        action="wait",
        day=max(due, today),
        provisional=not visit.withholds and counts.can_change(now, max(due, today)),
        takes_count=False,
    )


def _withholding(now: Situation, rule: VisitRule, today: int) -> Visit:
    """Return a review, or the count that must come first, with no injection before its result."""
    visit = Visit(now, rule.name, rule.action, today, withholds=True)
    if rule.action == "review":
        return visit
    if now.sample is not None:
        visit, back = _waiting(visit), now.result_day(now.sample)
    else:
        found = _counts(now, rule, counts.repeat(now)) if rule.repeats else _visits(now, "count")
        count = min(found, key=lambda each: each.day or 0, default=None)
        if count is None or count.day is None:
            end = now.horizon + WEEK
            closed = counts.what_moved(now, today, end)
            visit, back = Visit(now, "no_open_day", "none", limits=tuple(closed)), end
        else:
            visit = replace(visit, day=count.day, takes_count=True, limits=count.limits)
            back = now.result_day(count.day)
    return replace(visit, situation=now.awaiting(back))
