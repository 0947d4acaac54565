"""The protocol's timing: on which days a slot can fall, and what may be given there."""

import math
from collections.abc import Sequence

import numpy as np

from solver._jit import helper, kernel
from solver.model.basics import LONGEST_INTERVAL, WEEK, Ints
from solver.model.calendar import Scope
from solver.model.protocol import Rules

_START, _INJECTION, _VISIT = int(Scope.START), int(Scope.INJECTION), int(Scope.VISIT)


@helper
def _barred(rules: Rules, day: int) -> int:
    return int(rules.bars[day]) if 0 <= day < len(rules.bars) else 0


@helper
def is_open(rules: Rules, day: int) -> bool:
    return _barred(rules, day) < _VISIT


@helper
def may_inject(rules: Rules, day: int) -> bool:
    return _barred(rules, day) < _INJECTION


@helper
def may_start(rules: Rules, day: int) -> bool:
    return _barred(rules, day) < _START


@helper
def must_skip(rules: Rules, slot: int, day: int, cd4: float) -> bool:
    return slot > 1 and (cd4 > rules.ceiling or not may_inject(rules, day))


@kernel
def start_day(rules: Rules, due: int, earliest: int) -> int:
    """Return the day nearest to `due` on which a cycle may start; of two, the first.

    A start comes under a week early, never before `earliest`, and never to slip in ahead of a bar
    on starts.
    """
    first = due if _barred(rules, due) & _START else max(earliest, due - WEEK + 1)
    distance = 0
    while True:
        if due - distance >= first and may_start(rules, due - distance):
            return due - distance
        if may_start(rules, due + distance):
            return due + distance
        distance += 1


@kernel
def slot_day(rules: Rules, due: int, earliest: int) -> int:
    """Return the first open day left in a slot's window or, with none, its first day left."""
    first = max(due, earliest)
    for day in range(first, due + rules.visit_window + 1):
        if may_inject(rules, day):
            return day
    return first


@helper
def following(rules: Rules, day: int, slot: int, cycle_start: int, dose: float) -> tuple[int, int]:
    """Return the slot after a decision, and the earliest day on which it can fall."""
    free = day + (WEEK if dose > 0 else 1)
    if slot == rules.slots:
        return 1, max(cycle_start + rules.gap, free)
    due = max(cycle_start + WEEK * slot, free)
    return slot + 1, slot_day(rules, due, due)


@kernel
def limited_until(rules: Rules, starts: Ints, begun: int) -> int:
    """Return the first day on which the cycle limits allow a start after `starts[:begun]`."""
    day = 1
    for limit in range(len(rules.limits)):
        cycles, days = rules.limits[limit, 0], rules.limits[limit, 1]
        if begun >= cycles:
            day = max(day, starts[begun - cycles] + days)
    return day


def room_for_starts(rules: Rules, starts: Sequence[int]) -> Ints:
    """Return the starts so far, in an array with room for those of every cycle to come."""
    room = np.zeros(len(starts) + rules.horizon // rules.gap + 3, np.int64)
    room[: len(starts)] = starts
    return room


def soonest_start(rules: Rules, starts: Sequence[int]) -> int:
    """Return the first day on which the gap and the limits allow a cycle after these."""
    if not starts:
        return 1
    limited = limited_until(rules, room_for_starts(rules, starts), len(starts))
    return max(starts[-1] + rules.gap, limited)


@helper
def routine_visits(rules: Rules, last_visit: int, day: int, end: int) -> tuple[int, float]:
    """Return the number of routine counts between two days, and their cost on the first."""
    count, cost = 0, 0.0
    visit = day + LONGEST_INTERVAL - (day - last_visit) % LONGEST_INTERVAL
    while visit < end:
        count += 1
        if rules.visit_cost > 0:
            cost += rules.visit_cost * math.exp(-rules.discount * (visit - day))
        visit += LONGEST_INTERVAL
    return count, cost


@helper
def injection_cost(rules: Rules, dose: float) -> float:
    """Return the cost of one injection, including its visit."""
    return 1 + rules.dose_penalty * dose + rules.visit_cost if dose > 0 else 0.0
