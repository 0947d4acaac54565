"""When the next count is worth taking."""

from enum import Enum, auto
from typing import NamedTuple

from solver.advice.next_decision import Advice

LONGEST_INTERVAL = 91
_FRESH = 14
"""A cycle may start on the strength of a count this many days old."""
_LEAD = 7
"""A count this long before a start leaves time to move it."""


class Purpose(Enum):
    BASELINE = auto()
    SLOT = auto()
    START = auto()
    ROUTINE = auto()


class CountDue(NamedTuple):
    day: int
    purpose: Purpose


def next_count(advice: Advice | None, last_count: int, today: int) -> CountDue:
    """The first of: a later slot, the run-up to a new cycle, and 91 days since the last count."""
    routine = CountDue(last_count + LONGEST_INTERVAL, Purpose.ROUTINE)
    wanted = _for_decisions(advice, last_count) if advice else None
    day, purpose = wanted if wanted and wanted.day <= routine.day else routine
    return CountDue(max(day, today), purpose)


def _for_decisions(advice: Advice, last_count: int) -> CountDue | None:
    opening, gap = advice.opening, advice.values.problem.protocol.gap
    cycle_start = opening.cycle_start
    # Once a slot is passed over, there is no new response for a count to show.
    follows_injection = not opening.missed
    for index, step in enumerate(advice.course):
        if step.slot > 1:
            is_counted = last_count >= (step.day if index else opening.due)
            if not is_counted and (follows_injection or step.dose > 0):
                return CountDue(step.day, Purpose.SLOT)
        elif step.day - last_count <= _FRESH:
            cycle_start = step.day
        elif opening.cycle == 1 and index == 0:
            return CountDue(step.day, Purpose.BASELINE)
        else:
            # No count can bring a start before the gap's end.
            return CountDue(min(max(cycle_start + gap, step.day - _LEAD), step.day), Purpose.START)
        follows_injection = step.dose > 0
    return None
