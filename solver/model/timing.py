"""The protocol's timing: on which days a slot can fall, and what may be given there."""

import math
from collections.abc import Sequence

import numpy as np

from solver._jit import helper, kernel
from solver.model.basics import LONGEST_INTERVAL, WEEK, Ints
from solver.model.protocol import Rules


@helper
def _is_closed(rules: Rules, day: int) -> bool:
    return 0 <= day < len(rules.closed) and bool(rules.closed[day])


@helper
def _is_open(rules: Rules, day: int) -> bool:
    return (rules.open_days >> (day % WEEK)) & 1 == 1 and not _is_closed(rules, day)


@helper
def is_barred(rules: Rules, day: int) -> bool:
    """Whether no injection may be advised. Closed weekdays alone only make a day unwelcome."""
    return len(rules.closed) > 0 and not _is_open(rules, day)


@helper
def must_skip(rules: Rules, slot: int, day: int, cd4: float) -> bool:
    return slot > 1 and (cd4 > rules.ceiling or is_barred(rules, day))


@kernel
def start_day(rules: Rules, due: int, earliest: int) -> int:
    """The clinic day nearest `due`, from `earliest` and under a week early; of two, the first."""
    distance = 0
    while True:
        if distance < WEEK and due - distance >= earliest and _is_open(rules, due - distance):
            return due - distance
        if _is_open(rules, due + distance):
            return due + distance
        distance += 1


@kernel
def slot_day(rules: Rules, due: int, earliest: int) -> int:
    """The first clinic day left in a slot's window or, failing that, its first day left."""
    first = max(due, earliest)
    for day in range(first, due + rules.visit_window + 1):
        if _is_open(rules, day):
            return day
    return first


@helper
def following(rules: Rules, day: int, slot: int, cycle_start: int, dose: float) -> tuple[int, int]:
    """The slot after a decision, and the earliest day on which the gap or the week lets it fall."""
    free = day + (WEEK if dose > 0 else 1)
    if slot == rules.slots:
        return 1, max(cycle_start + rules.gap, free)
    due = max(cycle_start + WEEK * slot, free)
    return slot + 1, slot_day(rules, due, due)


@kernel
def limited_until(rules: Rules, starts: Ints, begun: int) -> int:
    """The first day on which the cycle limits allow another start, after `starts[:begun]`."""
    day = 1
    for limit in range(len(rules.limits)):
        cycles, days = rules.limits[limit, 0], rules.limits[limit, 1]
        if begun >= cycles:
            day = max(day, starts[begun - cycles] + days)
    return day


def room_for_starts(rules: Rules, starts: Sequence[int]) -> Ints:
    """The starts so far, in an array to which a kernel can add those of every cycle to come."""
    room = np.zeros(len(starts) + rules.horizon // rules.gap + 3, np.int64)
    room[: len(starts)] = starts
    return room


def soonest_start(rules: Rules, starts: Sequence[int]) -> int:
    """The first day on which the gap and the limits allow a cycle after these."""
    if not starts:
        return 1
    limited = limited_until(rules, room_for_starts(rules, starts), len(starts))
    return max(starts[-1] + rules.gap, limited)


@helper
def routine_visits(rules: Rules, last_visit: int, day: int, end: int) -> tuple[int, float]:
    """How many routine counts fall between two days, and their cost discounted to the first."""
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
    """Of an injection and its visit."""
    return 1 + rules.dose_penalty * dose + rules.visit_cost if dose > 0 else 0.0
