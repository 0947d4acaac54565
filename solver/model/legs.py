"""A leg: the exact course from one decision to the next.

The sweep, the look-ahead and the simulator all move by legs, so none interpolates day by day. A leg
is one stretch of constant rates or, where the survival effect fades or λ drifts, several.
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import LONGEST_INTERVAL, NEVER, Floats
from solver.model.flow import (
    Flow,
    Spans,
    advance,
    cd4_of,
    cell_days,
    decayed,
    modes,
    protected_flow,
    protection,
    scaled,
    spans_below,
    state_of,
    treated_flow,
)
from solver.model.parameters import SURVIVAL
from solver.model.protocol import Rules
from solver.model.timing import start_day

_GAUSS_OFFSET = 0.5 / math.sqrt(3)
_LONGEST_PANEL_DAYS = 64
DRIFT_STEP = LONGEST_INTERVAL
"""Days for which a drifting λ is held constant. CD4 follows it only over months."""


class Stretch(NamedTuple):
    end: int
    ends_leg: bool
    """Whether `end` is a decision or the horizon, and not just a change of rates."""
    resting: float
    proliferating: float
    below: tuple[float, float, float, float, float, float, float, float]
    """Starts and ends of two spans below the threshold under the effect, and of two after it."""
    cell_days: float


class Dynamics(NamedTuple):
    """One patient's rates, as kernels take them."""

    rates: Floats
    strengths: Floats
    """[cycle − 1]: the factor on β. The last holds for later cycles."""
    production: Floats
    """[step]: the factor on λ. Empty if it does not drift."""
    origin: int
    """The day on which the first step begins."""


class Point(NamedTuple):
    """A decision: when it falls, and the state there."""

    day: int
    slot: int
    cycle: int
    cycle_start: int
    last_injection: int
    resting: float
    proliferating: float


class Leg(NamedTuple):
    end: int
    """The day of the next decision, or the horizon."""
    resting: float
    proliferating: float
    weighted_days: float
    """Days below the threshold, weighted by their shortfall and discounted to the leg's start."""
    days_below: float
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
def _days_below(stretch: Stretch, discount: float) -> float:
    total = 0.0
    for index in range(0, len(stretch.below), 2):
        start, end = stretch.below[index], stretch.below[index + 1]
        if start < end:
            total += discounted_days(discount, end) - discounted_days(discount, start)
    return total


@helper
def _shortfall(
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


@helper
def flow_after(patient: Dynamics, cycle: int, slot: int, dose: float) -> Flow:
    """Return the flow while an injection's effect lasts."""
    strength = patient.strengths[min(cycle, len(patient.strengths)) - 1]
    return treated_flow(patient.rates, slot, dose, strength)


@helper
def flows_on(
    patient: Dynamics, rest: Flow, dosed: Flow, last_injection: int, day: int
) -> tuple[Flow, Flow, int]:
    """Return both flows on a day, and the day on which they next change.

    `rest` and `dosed` are those with the whole survival effect, and no drift.
    """
    stop = NEVER
    if patient.rates[SURVIVAL] > 0:
        share, stop = protection(last_injection, day)
        if share < 1:
            rest = protected_flow(patient.rates, share)
    if len(patient.production) > 0:
        step = min((day - patient.origin) // DRIFT_STEP, len(patient.production) - 1)
        factor = patient.production[step]
        rest, dosed = scaled(rest, factor), scaled(dosed, factor)
        if step < len(patient.production) - 1:
            stop = min(stop, patient.origin + (step + 1) * DRIFT_STEP)
    return rest, dosed, stop


@helper
def follow_leg(
    rules: Rules,
    patient: Dynamics,
    protected: Flow,
    treated: Flow,
    resting: float,
    proliferating: float,
    effect: float,
    last_injection: int,
    first: int,
    earliest: int,
    awaits_threshold: bool,
    daily: Floats,
) -> Leg:
    """Follow `treated` for `effect` days and `protected` after it, from `first` until `earliest`.

    A leg that leads to a new cycle goes on until CD4 is at the threshold. None passes the horizon.
    Unless `daily` is empty, it gets CD4 on each day from `first`.
    """
    day, weighted, below, area = first, 0.0, 0.0, 0.0
    while True:
        rest, dosed, stop = flows_on(patient, protected, treated, last_injection, day)
        stretch = travel(
            rules, rest, dosed, resting, proliferating, effect, day, earliest, awaits_threshold,
            stop,
        )  # fmt: skip
        days = _days_below(stretch, 0.0)
        if days > 0:
            burden = _days_below(stretch, rules.discount)
            if rules.shortfall_weight > 0:
                depth = _shortfall(rules, rest, dosed, resting, proliferating, effect, stretch)
                burden += rules.shortfall_weight * depth
            weighted += burden * (math.exp(-rules.discount * (day - first)) if day > first else 1.0)
            below += days
        if len(daily) > 0:
            traced = daily[day - first : stretch.end - first + 1]
            trace(rest, dosed, resting, proliferating, effect, traced)
        area += stretch.cell_days
        effect = max(effect - (stretch.end - day), 0.0)
        day, resting, proliferating = stretch.end, stretch.resting, stretch.proliferating
        if stretch.ends_leg:
            return Leg(day, resting, proliferating, weighted, below, area)
