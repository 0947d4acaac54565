"""The model's flow at a constant π, in closed form.

The system x' = A x + (λ, 0) is linear, and A's off-diagonal entries are positive, so it has two
real eigenvalues. Around its fixed point x*,

    x(t) = x* + a e^(slow t) (1 − q, q) + b e^(fast t) (f, 1)

The fast mode dies within days. The slow one decays over months at rest, and grows under IL-7.
"""

import math
from typing import NamedTuple

from solver._jit import helper
from solver.model.basics import NEVER, YEAR, Floats
from solver.model.parameters import BETA, LAMBDA, MU_P, MU_R, PI, RHO, SURVIVAL

# At a slow rate of 0 there is no fixed point. Moving the rate this far changes CD4 by less than
# one part in a million over a week.
_LEAST_SLOW_RATE = 1e-7
_CROSSING_TOLERANCE_DAYS = 1e-4


class Flow(NamedTuple):
    slow: float
    fast: float
    resting: float
    proliferating: float
    """The fixed point."""
    q: float
    f: float
    inverse: float
    """1 over the determinant of the two eigenvectors."""


class Spans(NamedTuple):
    """Up to two intervals of time. An unused one is empty."""

    start1: float
    end1: float
    start2: float
    end2: float


@helper
def _flow(rates: Floats, pi: float, mu_r: float) -> Flow:
    leave_r, leave_p, births = mu_r + pi, rates[MU_P] + rates[RHO], 2 * rates[RHO]
    fast = -0.5 * (leave_r + leave_p + math.sqrt((leave_r - leave_p) ** 2 + 4 * births * pi))
    # From the determinant, since the other root of the quadratic would cancel.
    slow = (leave_r * leave_p - births * pi) / fast
    if abs(slow) < _LEAST_SLOW_RATE:
        slow = -_LEAST_SLOW_RATE
    q = pi / (pi + leave_p + slow)
    f = (leave_p + fast) / pi
    inverse = 1 / (1 - q - f * q)
    # The inflow (λ, 0), split over the two modes, fixes each of them.
    a, b = -rates[LAMBDA] * inverse / slow, rates[LAMBDA] * q * inverse / fast
    return Flow(slow, fast, a * (1 - q) + b * f, a * q + b, q, f, inverse)


@helper
def protection(last_injection: int, day: float) -> tuple[float, int]:
    """Return the share of the survival effect on a day, and the day on which it next falls."""
    for share, days in ((1.0, YEAR), (2 / 3, 548), (1 / 3, 2 * YEAR)):
        if day < last_injection + days:
            return share, last_injection + days
    return 0.0, NEVER


@helper
def protected_flow(rates: Floats, share: float) -> Flow:
    """Return the flow at rest, with a share of the survival effect."""
    return _flow(rates, rates[PI], rates[MU_R] * math.exp(-share * rates[SURVIVAL]))


@helper
def treated_flow(rates: Floats, slot: int, dose: float, strength: float) -> Flow:
    """Return the flow under an injection's effect, with the whole survival effect."""
    boost = strength * rates[BETA + slot - 1] * math.sqrt(math.sqrt(dose / 10))
    return _flow(rates, rates[PI] * math.exp(boost), rates[MU_R] * math.exp(-rates[SURVIVAL]))


@helper
def scaled(flow: Flow, factor: float) -> Flow:
    """Return the flow with λ multiplied, which moves only its fixed point."""
    resting, proliferating = factor * flow.resting, factor * flow.proliferating
    return Flow(flow.slow, flow.fast, resting, proliferating, flow.q, flow.f, flow.inverse)


@helper
def slow_coordinate(flow: Flow, resting: float, proliferating: float) -> float:
    """Return the one number, close to CD4, that decides a state's future under this flow."""
    return (resting - flow.f * proliferating) * flow.inverse


@helper
def modes(flow: Flow, resting: float, proliferating: float) -> tuple[float, float]:
    """Return the amplitudes (a, b) of a state."""
    excess = proliferating - flow.proliferating
    a = slow_coordinate(flow, resting - flow.resting, excess)
    return a, excess - a * flow.q


@helper
def decayed(flow: Flow, a: float, b: float, days: float) -> tuple[float, float]:
    """Return the amplitudes some days later."""
    spent = flow.fast * days < -36
    return a * math.exp(flow.slow * days), 0.0 if spent else b * math.exp(flow.fast * days)


@helper
def state_of(flow: Flow, a: float, b: float) -> tuple[float, float]:
    return flow.resting + a * (1 - flow.q) + b * flow.f, flow.proliferating + a * flow.q + b


@helper
def cd4_of(flow: Flow, a: float, b: float) -> float:
    return flow.resting + flow.proliferating + a + b * (1 + flow.f)


@helper
def advance(flow: Flow, resting: float, proliferating: float, days: float) -> tuple[float, float]:
    a, b = modes(flow, resting, proliferating)
    a, b = decayed(flow, a, b, days)
    return state_of(flow, a, b)


@helper
def cell_days(flow: Flow, a_change: float, b_change: float, days: float) -> float:
    """Return the integral of CD4 over days in which the amplitudes changed by these amounts."""
    steady = (flow.resting + flow.proliferating) * days
    return steady + a_change / flow.slow + b_change * (1 + flow.f) / flow.fast


@helper
def spans_below(
    flow: Flow, a: float, b: float, a_end: float, b_end: float, days: float, threshold: float
) -> Spans:
    """Return when CD4 is below the threshold, as the amplitudes go from (a, b) to (a_end, b_end).

    CD4 is a constant plus two exponentials, so it turns at most once and crosses at most twice.
    """
    level = flow.resting + flow.proliferating - threshold
    c, c_end = b * (1 + flow.f), b_end * (1 + flow.f)
    if level + min(a, a_end) + min(c, c_end) >= 0:
        return Spans(0.0, 0.0, 0.0, 0.0)
    if level + max(a, a_end) + max(c, c_end) < 0:
        return Spans(0.0, days, 0.0, 0.0)

    first, last = level + a + c, level + a_end + c_end
    if (first < 0) != (last < 0):
        crossing = _crossing(flow, level, a, c, 0.0, days, first < 0)
        return Spans(0.0, crossing, 0.0, 0.0) if first < 0 else Spans(crossing, days, 0.0, 0.0)

    if (a * flow.slow + c * flow.fast) * (a_end * flow.slow + c_end * flow.fast) < 0:
        turn = math.log(-c * flow.fast / (a * flow.slow)) / (flow.slow - flow.fast)
        a_turn, c_turn = decayed(flow, a, c, turn)
        if (level + a_turn + c_turn < 0) != (first < 0):
            out = _crossing(flow, level, a, c, 0.0, turn, first < 0)
            back = _crossing(flow, level, a, c, turn, days, first >= 0)
            return Spans(0.0, out, back, days) if first < 0 else Spans(out, back, 0.0, 0.0)
    return Spans(0.0, days if first < 0 else 0.0, 0.0, 0.0)


@helper
def _crossing(
    flow: Flow, level: float, a: float, c: float, low: float, high: float, rising: bool
) -> float:
    """Find the root of level + a e^(slow t) + c e^(fast t) in [low, high], by guarded Newton."""
    # The slow mode alone is exact once the fast one has died, which is the usual case.
    time = math.log(-level / a) / flow.slow if level * a < 0 else low
    if not low < time < high:
        time = min(low + 0.25, 0.5 * (low + high))
    elif flow.fast * time < -20:
        return time
    for _ in range(60):
        a_now, c_now = decayed(flow, a, c, time)
        excess = level + a_now + c_now
        if (excess < 0) == rising:
            low = time
        else:
            high = time
        step = excess / (a_now * flow.slow + c_now * flow.fast)
        time -= step
        if not low <= time <= high:
            time = 0.5 * (low + high)
        elif abs(step) < _CROSSING_TOLERANCE_DAYS:
            break
    return time
