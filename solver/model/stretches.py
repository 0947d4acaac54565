"""A stretch: the exact course under constant rates, and the time that it spends below."""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import Floats
from solver.model.flow import (
    Flow,
    Spans,
    advance,
    cd4_of,
    cell_days,
    decayed,
    modes,
    spans_below,
    state_of,
)
from solver.model.protocol import Rules
from solver.model.timing import start_day

_GAUSS_OFFSET = 0.5 / math.sqrt(3)
_LONGEST_PANEL_DAYS = 64


class Stretch(NamedTuple):
    end: int
    ends_leg: bool
    """Whether `end` is a decision or the horizon, and not just a change of rates."""
    resting: float
    proliferating: float
    below: tuple[float, float, float, float, float, float, float, float]
    """Starts and ends of two spans below the threshold under the effect, and of two after it."""
    cell_days: float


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
    stop: int,
) -> Stretch:
    """Follow `dosed` for `effect` days and `rest` after it, from `day` until `earliest`.

    With `awaits_threshold` it goes on until CD4 is at the threshold. It passes neither the horizon
    nor `stop`.
    """
    waits = awaits_threshold and earliest < rules.horizon
    end = rules.horizon if waits else min(earliest, rules.horizon)
    ends_leg, end = end <= stop, min(end, stop)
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
                start = start_day(rules, due, max(earliest, day))
                ends_leg, end = ends_leg or start <= end, min(start, end)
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
    return Stretch(end, ends_leg, resting, proliferating, below, area)


@helper
def _first_day_within(spans: Spans, origin: float, earliest: int, never: int) -> int:
    for start, end in ((spans.start1, spans.end1), (spans.start2, spans.end2)):
        day = max(earliest, math.ceil(origin + start))
        if start < end and day <= origin + end:
            return day
    return never


@helper
def discounted_days(discount: float, days: float) -> float:
    """Return ∫ e^(−discount t) dt from 0 to `days`."""
    return days if discount * days == 0 else -math.expm1(-discount * days) / discount


@helper
def days_below(stretch: Stretch, discount: float) -> float:
    total = 0.0
    for index in range(0, len(stretch.below), 2):
        start, end = stretch.below[index], stretch.below[index + 1]
        if start < end:
            total += discounted_days(discount, end) - discounted_days(discount, start)
    return total


@helper
def shortfall(
    rules: Rules,
    rest: Flow,
    dosed: Flow,
    resting: float,
    proliferating: float,
    effect: float,
    stretch: Stretch,
) -> float:
    """Return ∫ e^(−αt) ln(threshold / CD4) dt over the stretch's time below."""
    below = stretch.below
    total = _depth(rules, dosed, resting, proliferating, 0.0, below[0], below[1])
    total += _depth(rules, dosed, resting, proliferating, 0.0, below[2], below[3])
    if below[4] < below[5]:
        if effect > 0:
            resting, proliferating = advance(dosed, resting, proliferating, effect)
        total += _depth(rules, rest, resting, proliferating, effect, below[4], below[5])
        total += _depth(rules, rest, resting, proliferating, effect, below[6], below[7])
    return total


@helper
def _depth(
    rules: Rules,
    flow: Flow,
    resting: float,
    proliferating: float,
    origin: float,
    start: float,
    end: float,
) -> float:
    """Integrate the shortfall over one span by Gauss's rule, for a flow that began at `origin`."""
    if start >= end:
        return 0.0
    a, b = modes(flow, resting, proliferating)
    panels = math.ceil((end - start) / _LONGEST_PANEL_DAYS)
    width, total = (end - start) / panels, 0.0
    for panel in range(panels):
        for offset in (-_GAUSS_OFFSET, _GAUSS_OFFSET):
            time = start + (panel + 0.5 + offset) * width
            a_now, b_now = decayed(flow, a, b, time - origin)
            depth = math.log(rules.threshold / cd4_of(flow, a_now, b_now))
            total += depth * math.exp(-rules.discount * time)
    return total * width / 2


@helper
def trace(
    rest: Flow, dosed: Flow, resting: float, proliferating: float, effect: float, daily: Floats
) -> None:
    """Fill `daily` with CD4 at the start of a stretch and on each day after it."""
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
