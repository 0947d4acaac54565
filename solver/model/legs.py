"""A leg: the exact course from one decision to the next. The protocol's timing rules live here.

The sweep, the look-ahead and the simulator all move by legs, so none interpolates day by day.
"""

import math
from typing import NamedTuple

from solver._jit import helper, kernel
from solver.model.flow import Flow, Spans, cd4_of, cell_days, decayed, modes, spans_below, state_of
from solver.model.problem import WEEK, Floats, Rules


class Point(NamedTuple):
    """A decision: when it falls, and the state there."""

    day: int
    slot: int
    cycle_start: int
    resting: float
    proliferating: float


class Leg(NamedTuple):
    end: int
    """The day of the next decision, or the horizon."""
    resting: float
    proliferating: float
    below: tuple[float, float, float, float, float, float, float, float]
    """Starts and ends of up to four spans below the threshold, in days since the leg began."""
    cell_days: float


@helper
def _is_open(rules: Rules, day: int) -> bool:
    return (rules.open_days >> (day % WEEK)) & 1 == 1


@kernel
def start_day(rules: Rules, due: int, earliest: int) -> int:
    """The clinic day nearest to `due` that is not before `earliest`; of two, the earlier."""
    for distance in range(WEEK):
        if due - distance >= earliest and _is_open(rules, due - distance):
            return due - distance
        if _is_open(rules, due + distance):
            return due + distance
    return due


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
    """The slot after a decision, and the earliest day on which it can fall."""
    free = day + (WEEK if dose > 0 else 1)
    if slot == rules.slots:
        return 1, max(cycle_start + rules.gap, free)
    due = max(cycle_start + WEEK * slot, free)
    return slot + 1, slot_day(rules, due, due)


@helper
def travel(
    rules: Rules,
    rest: Flow,
    dosed: Flow,
    resting: float,
    proliferating: float,
    effect: float,
    day: int,
    earliest: int,
    awaits_threshold: bool,
) -> Leg:
    """Follow `dosed` for `effect` days and `rest` after it, from `day` until `earliest`.

    A leg that leads to a new cycle goes on until CD4 is at the threshold. None passes the horizon.
    """
    waits = awaits_threshold and earliest < rules.horizon
    end = rules.horizon if waits else min(earliest, rules.horizon)
    effect = min(effect, end - day)
    area = 0.0
    on = off = Spans(0.0, 0.0, 0.0, 0.0)

    if effect > 0:
        a, b = modes(dosed, resting, proliferating)
        a_end, b_end = decayed(dosed, a, b, effect)
        on = spans_below(dosed, a, b, a_end, b_end, effect, rules.threshold)
        area += cell_days(dosed, a_end - a, b_end - b, effect)
        resting, proliferating = state_of(dosed, a_end, b_end)

    if effect < end - day:
        a, b = modes(rest, resting, proliferating)
        a_end, b_end = decayed(rest, a, b, end - day - effect)
        off = spans_below(rest, a, b, a_end, b_end, end - day - effect, rules.threshold)
        if waits:
            due = _first_day_within(off, day + effect, earliest, end)
            if due < end:
                end = min(start_day(rules, due, earliest), end)
                a_end, b_end = decayed(rest, a, b, end - day - effect)
        area += cell_days(rest, a_end - a, b_end - b, end - day - effect)
        resting, proliferating = state_of(rest, a_end, b_end)

    length = float(end - day)
    below = (
        on.start1,
        on.end1,
        on.start2,
        on.end2,
        min(effect + off.start1, length),
        min(effect + off.end1, length),
        min(effect + off.start2, length),
        min(effect + off.end2, length),
    )
    return Leg(end, resting, proliferating, below, area)


@helper
def _first_day_within(spans: Spans, origin: float, earliest: int, never: int) -> int:
    for start, end in ((spans.start1, spans.end1), (spans.start2, spans.end2)):
        day = max(earliest, math.ceil(origin + start))
        if start < end and day <= origin + end:
            return day
    return never


@helper
def discounted_days(discount: float, days: float) -> float:
    """∫ e^(−discount t) dt from 0 to `days`."""
    return days if discount * days == 0 else -math.expm1(-discount * days) / discount


@helper
def days_below(leg: Leg, discount: float) -> float:
    total = 0.0
    for index in range(0, len(leg.below), 2):
        start, end = leg.below[index], leg.below[index + 1]
        if start < end:
            total += discounted_days(discount, end) - discounted_days(discount, start)
    return total


@helper
def injection_cost(rules: Rules, dose: float) -> float:
    return 1 + rules.dose_penalty * dose if dose > 0 else 0.0


@helper
def trace(
    rest: Flow, dosed: Flow, resting: float, proliferating: float, effect: float, daily: Floats
) -> None:
    """Fill `daily` with CD4 at the start of a leg and on each day after it."""
    dosed_days = min(math.ceil(effect), len(daily))
    if dosed_days > 0:
        a, b = modes(dosed, resting, proliferating)
        _trace_flow(dosed, a, b, daily[:dosed_days])
        a, b = decayed(dosed, a, b, effect)
        resting, proliferating = state_of(dosed, a, b)
    if dosed_days < len(daily):
        a, b = modes(rest, resting, proliferating)
        a, b = decayed(rest, a, b, dosed_days - effect)
        _trace_flow(rest, a, b, daily[dosed_days:])


@helper
def _trace_flow(flow: Flow, a: float, b: float, daily: Floats) -> None:
    slow_step, fast_step = math.exp(flow.slow), math.exp(flow.fast)
    for day in range(len(daily)):
        daily[day] = cd4_of(flow, a, b)
        a *= slow_step
        # Left to shrink, b would turn subnormal, which is slow.
        b = b * fast_step if abs(b) > 1e-12 else 0.0
