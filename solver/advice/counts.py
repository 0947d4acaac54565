"""The day on which each rule wants a count. `open_day` then puts it on the calendar.

Where visits cost nothing, a count precedes every decision that it could inform. Where they count,
it goes with an injection, and a patient is called in for one only if that pays for the visit.
A sample whose result is pending counts as taken.
"""

from itertools import pairwise

from solver.advice.situation import SOON_DAYS, Situation
from solver.model.basics import LONGEST_INTERVAL, WEEK
from solver.model.calendar import Bar, Scope

WORTH_A_COUNT = 0.05
"""The risk of a lost response from which the last injection's effect is checked."""
_RESPONSE_SHOWS_DAYS = 4
_MOST_DAYS_EARLY = 4 * WEEK


def open_day(now: Situation, wanted: int) -> int | None:
    """Return the last open day up to `wanted`, unless that is far and a later one is nearer."""
    latest, first = now.last_drawn, now.context.today
    decides_start = now.opening.slot == 1 and wanted == deciding_day(now, latest)
    if now.day and decides_start:
        first = max(first, now.oldest_count_for(now.day))
    if latest is not None and latest < wanted:
        first = max(first, latest + 1)
    earlier = now.calendar.first_open(range(wanted, first - 1, -1))
    if earlier is not None and (decides_start or wanted - earlier <= _MOST_DAYS_EARLY):
        return earlier
    later = now.calendar.first_open(range(max(wanted, first), now.horizon + 1))
    if earlier is None or later is None:
        return later
    return earlier if wanted - earlier <= later - wanted else later


def what_moved(now: Situation, wanted: int, day: int) -> list[Bar]:
    """Return the bars that moved a count from the day on which it was wanted."""
    wanted = max(wanted, now.context.today)
    return now.calendar.bars_between(wanted, day if day >= wanted else wanted + 1, Scope.VISIT)


def can_change(now: Situation, result_day: int) -> bool:
    """Return whether a result that comes on this day can change the decision."""
    if now.day is None or result_day > now.day:
        return False
    is_start = now.opening.slot == 1
    return not now.belief.is_certain or (is_start and now.is_predicted_over_ceiling(now.day))


def deciding_day(now: Situation, counted: int | None) -> int | None:
    """Return the day of the count that the decision waits for, after one on day `counted`."""
    if now.day is None:
        return None
    if now.opening.slot == 1:
        is_usable = counted is not None and (counted == now.sample or not now.is_over_ceiling)
        if counted is None and now.has_count_for(now.day):
            return None
        oldest = now.oldest_count_for(now.day)
        return _before_start(now, now.day, counted if is_usable else None, oldest)
    pays = now.choice is not None and now.choice.count_gain > 0
    is_wanted = _informs_slot(now, now.day, bool(now.dose), not now.opening.missed, pays)
    return _before_slot(now, now.day, now.opening.due, counted) if is_wanted else None


def _informs_slot(now: Situation, day: int, injects: bool, follows_dose: bool, pays: bool) -> bool:
    """Return whether a later slot wants a count. One that `pays` saves more than its visit."""
    if now.context.visits_are_free:
        return now.calendar.may_inject(day) and (injects or follows_dose)
    return now.calendar.may_inject(day) and (now.context.result_delay == 0 if injects else pays)


def _before_start(now: Situation, start: int, counted: int | None, oldest: int) -> int | None:
    delay, visits_are_free = now.context.result_delay, now.context.visits_are_free
    if counted is not None and counted >= oldest:
        # A count on the day itself needs no visit of its own.
        return start if delay == 0 and not visits_are_free and counted < start - WEEK else None
    if not visits_are_free or not now.posterior.given:
        return start - delay
    # A week's notice leaves time to move the start, but not to before the gap's end.
    return min(max(now.opening.cycle_start + now.context.protocol.gap, start - WEEK), start - delay)


def _before_slot(now: Situation, day: int, due: int, counted: int | None) -> int | None:
    """Return the day of a later slot's count, if its result can be back in time."""
    delay, calendar = now.context.result_delay, now.calendar
    ideal = calendar.first_open(range(due - delay, due - delay - WEEK, -1)) if delay else due
    if counted is not None and counted >= (due - delay if ideal is None else ideal):
        return None
    first = now.context.today if counted is None else max(now.context.today, counted + 1)
    return calendar.first_open(range(day - delay, max(first, day - delay - WEEK + 1) - 1, -1))


def baseline(now: Situation) -> int | None:
    return None if now.posterior.given else deciding_day(now, now.last_drawn)


def for_start(now: Situation) -> int | None:
    is_later_start = now.posterior.given and now.opening.slot == 1
    return deciding_day(now, now.last_drawn) if is_later_start else None


def for_slot(now: Situation) -> int | None:
    return deciding_day(now, now.last_drawn) if now.opening.slot > 1 else None


def first(now: Situation) -> int | None:
    """Want a count if none is on record: today or, before any injection, on day 1."""
    return now.belief.day if now.last_drawn is None else None


def with_dose(now: Situation) -> int | None:
    """Want a count for later decisions at an injection's visit, unless one is recent."""
    if not (now.day and now.dose):
        return None
    return _with_dose(now, now.day, now.opening.slot, now.opening.due)


def _with_dose(now: Situation, day: int, slot: int, due: int) -> int | None:
    counted, delay = now.last_drawn, now.context.result_delay
    if now.context.visits_are_free:
        has_next_slot = slot < now.context.protocol.slots and day + WEEK < now.horizon
        if has_next_slot and _before_slot(now, day + WEEK, day + WEEK, counted) == day:
            return day
        if slot == 1:
            return None
    recent = due - delay if slot > 1 else day - delay - WEEK
    return day if counted is None or counted < recent else None


def of_response(now: Situation) -> int | None:
    """Want a count that shows whether the last injection worked, before drift can hide that."""
    is_after_injection = now.opening.slot > 1 and not now.opening.missed
    if now.day is None or now.context.visits_are_free or not is_after_injection:
        return None
    shows_from, counted = now.posterior.given[-1].day + _RESPONSE_SHOWS_DAYS, now.last_drawn
    if now.loss_risk < WORTH_A_COUNT or now.dose or (counted or 0) >= shows_from:
        return None
    days = range(now.day, max(shows_from, now.context.today) - 1, -1)
    return now.calendar.first_open(days) or now.calendar.first_open(range(now.day, now.day + WEEK))


def of_untreated(now: Situation) -> int | None:
    """Want a count every 4 weeks for an untreated patient above the threshold, but at risk."""
    if not now.is_active or now.may_inject or (counted := now.last_drawn) is None:
        return None
    is_at_risk = now.risk_on(now.belief.day) >= now.context.protocol.start_risk
    return counted + 4 * WEEK if is_at_risk else None


def routine(now: Situation) -> int | None:
    if now.last_drawn is None or now.last_drawn + LONGEST_INTERVAL > now.horizon:
        return None
    return now.last_drawn + LONGEST_INTERVAL


def after_doubt(now: Situation) -> int | None:
    """Want a count within two weeks while the counts are at odds with the model."""
    counted = now.last_drawn
    return counted + SOON_DAYS if counted is not None and now.is_in_doubt else None


def repeat(now: Situation) -> int:
    """Want a doubtful count repeated the next day, or at once if that saves today's dose."""
    assert now.fit.last is not None
    is_in_time = now.dose and now.day == now.context.today and now.context.result_delay == 0
    return now.context.today if is_in_time else max(now.context.today, now.fit.last.day + 1)


def for_later_decisions(now: Situation) -> tuple[str, int | None]:
    """Return the rule and the day of the first count that the later schedule calls for."""
    counted, course = now.last_drawn, now.advice.course if now.advice else ()
    for before, (day, slot, dose, _) in pairwise(course):
        wanted = None
        if slot == 1:
            usable = None if now.is_over_ceiling else counted
            wanted = _before_start(now, day, usable, now.oldest_count_for(day))
        elif _informs_slot(now, day, bool(dose), bool(before.dose), pays=False):
            wanted = _before_slot(now, day, day, counted)
        if wanted is not None:
            return "start_count" if slot == 1 else "slot_count", wanted
        if dose and _with_dose(now, day, slot, day):
            return "count_with_dose", day
    return "routine_count", None
