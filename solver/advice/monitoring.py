"""When the next count is worth taking.

Where visits cost nothing, a count precedes every decision that it could inform. Where they count,
it goes with an injection, and a patient is called in for one only if that pays for the visit.
"""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from solver.advice.next_decision import Advice
from solver.model.basics import LONGEST_INTERVAL

_FRESH = 14
"""A cycle may start on the strength of a count this many days old."""
_FRESH_IF_VISITS_COUNT = 45
_LEAD = 7
"""A count this long before a start leaves time to move it."""


class Purpose(Enum):
    BASELINE = auto()
    SLOT = auto()
    START = auto()
    ROUTINE = auto()
    FIRST = auto()
    REPEAT = auto()
    RESPONSE = auto()
    """Soon after an injection, to see whether it worked."""
    ALONG = auto()
    """With an injection that it comes back too late to change."""


class CountDue(NamedTuple):
    day: int
    purpose: Purpose


class Occasion(NamedTuple):
    """A decision at which the patient is wanted at the clinic."""

    day: int
    purpose: Purpose
    is_injection: bool = True


def next_count(wanted: CountDue | None, last_count: int, today: int) -> CountDue:
    """The count that a decision wants or, if sooner, the routine one."""
    routine = CountDue(last_count + LONGEST_INTERVAL, Purpose.ROUTINE)
    day, purpose = wanted if wanted and wanted.day <= routine.day else routine
    return CountDue(max(day, today), purpose)


def days_awaiting_count(last_count: int, today: int, delay: int, visits_count: bool) -> range:
    """The days too late to start a cycle on the last count, and too soon for a new one's result."""
    fresh = _FRESH_IF_VISITS_COUNT if visits_count else _FRESH + delay
    return range(max(today, last_count + fresh + 1), today + delay)


def count_sparingly(
    occasions: Iterable[Occasion], last_count: int, today: int, delay: int
) -> CountDue | None:
    """The first occasion's count that is still to take. Results take `delay` days."""
    for day, purpose, is_injection in occasions:
        if last_count >= day - delay - (0 if purpose is Purpose.SLOT else _LEAD):
            continue
        is_stale = purpose is not Purpose.SLOT and day - last_count > _FRESH_IF_VISITS_COUNT
        if is_stale or (day - delay >= today and (delay == 0 or not is_injection)):
            return CountDue(day - delay, purpose)
        if is_injection:
            return CountDue(day, Purpose.ALONG)
    return None


def count_freely(advice: Advice, last_count: int, delay: int) -> CountDue | None:
    """The first of: a later slot, and the run-up to a new cycle."""
    opening, gap = advice.opening, advice.values.problem.protocol.gap
    cycle_start = opening.cycle_start
    # Once a slot is passed over, there is no new response for a count to show.
    follows_injection = not opening.missed
    for index, step in enumerate(advice.course):
        latest = step.day - delay
        if step.slot > 1:
            is_counted = last_count >= (step.day if index else opening.due) - delay
            if not is_counted and (follows_injection or step.dose > 0):
                return CountDue(latest, Purpose.SLOT)
        elif latest - last_count <= _FRESH:
            cycle_start = step.day
        elif opening.cycle == 1 and index == 0:
            return CountDue(latest, Purpose.BASELINE)
        else:
            # No count can bring a start before the gap's end.
            return CountDue(min(max(cycle_start + gap, step.day - _LEAD), latest), Purpose.START)
        follows_injection = step.dose > 0
    return None
