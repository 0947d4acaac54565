"""A leg: the exact course from one decision to the next.

The sweep, the look-ahead and the simulator all move by legs, so none interpolates day by day. A leg
is one stretch of constant rates or, where the survival effect fades or λ drifts, several.
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import LONGEST_INTERVAL, NEVER, Floats
from solver.model.flow import Flow, protected_flow, protection, scaled, treated_flow
from solver.model.parameters import SURVIVAL
from solver.model.protocol import Rules
from solver.model.stretches import days_below, shortfall, trace, travel

DRIFT_STEP = LONGEST_INTERVAL
"""Days for which a drifting λ is held constant. CD4 follows it only over months."""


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
        days = days_below(stretch, 0.0)
        if days > 0:
            burden = days_below(stretch, rules.discount)
            if rules.shortfall_weight > 0:
                depth = shortfall(rules, rest, dosed, resting, proliferating, effect, stretch)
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
