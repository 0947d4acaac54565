"""What may be given and when, and what counts as burden."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.model.basics import MAX_SLOTS, NEVER, SHORTEST_GAP, WEEK, Ints, require
from solver.model.calendar import Bar, Calendar, Limit, bars_on


@dataclass(frozen=True, kw_only=True)
class Objective:
    """What counts as burden, in units of one injection.

    Args:
        days_per_injection: The days below the threshold that are as bad as one injection.
        dose_penalty: The extra burden of each µg/kg.
        discount: α, the rate a day at which later burden counts for less.
        shortfall_weight: The extra weight of a day below, for each unit of ln(threshold / CD4).
        visit_cost: The burden of a day at the clinic.

    >>> Objective(shortfall_weight=1, visit_cost=0.1).days_per_injection
    30.0
    """

    days_per_injection: float = 30.0
    dose_penalty: float = 0.0
    discount: float = 0.001
    shortfall_weight: float = 0.0
    visit_cost: float = 0.0

    def __post_init__(self) -> None:
        require(0 < self.days_per_injection < math.inf, "days_per_injection must be positive")
        for name in (field.name for field in fields(self)):
            require(0 <= getattr(self, name) < math.inf, f"{name} must be finite and not negative")


class Rules(NamedTuple):
    """The protocol and objective, flattened for kernels."""

    slots: int
    gap: int
    horizon: int
    visit_window: int
    threshold: float
    days_per_injection: float
    dose_penalty: float
    discount: float
    shortfall_weight: float
    visit_cost: float
    ceiling: float
    bars: NDArray[np.uint8]
    """[day]: the calendar, from `Calendar.scopes`. Days outside the array are open."""
    limits: Ints
    """[limit, cycles or days]"""


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What may be given, and when.

    Args:
        doses: In µg/kg, ascending.
        slots: The injections that a cycle has room for, a week apart.
        gap: The least days from one cycle's start to the next.
        horizon: The day on which the plan ends.
        threshold: The CD4 count to stay above.
        start_risk: With an uncertain state, a cycle starts once P(CD4 ≤ threshold) reaches this.
        visit_window: The days for which a slot stays open after it is due.
        open_days: The clinic injects on study days with one of these remainders modulo 7.
        closed_days: Study days on which nothing can be injected.
        cycle_limits: Pairs (n, days): at most n cycles start in any so many days.
        max_cd4: Above this, a cycle's later slots are skipped.
        last_gap: The gap that was in force when the latest cycle began, if it was another.
        bars: Other runs of days that are ruled out, each with its reason.

    >>> Protocol(slots=3, cycle_limits=((3, 365), (4, 640))).gap
    70
    """

    doses: tuple[float, ...] = (10.0, 20.0)
    slots: int = 2
    gap: int = 70
    horizon: int = 365
    threshold: float = 500.0
    start_risk: float = 0.1
    visit_window: int = 2
    open_days: tuple[int, ...] = tuple(range(WEEK))
    closed_days: tuple[int, ...] = ()
    cycle_limits: tuple[tuple[int, int], ...] = ()
    max_cd4: float | None = None
    last_gap: int | None = None
    bars: tuple[Bar, ...] = ()

    def __post_init__(self) -> None:
        require(len(self.doses) > 0, "doses must not be empty")
        require(all(0 < d < math.inf for d in self.doses), "doses must be finite and positive")
        require(list(self.doses) == sorted(set(self.doses)), "doses must ascend")
        require(1 <= self.slots <= MAX_SLOTS, "slots must be 1 to 3")
        require(self.gap >= SHORTEST_GAP, "gap must be at least 28 days")
        require(self.horizon >= 2, "horizon must be at least 2 days")
        require(0 < self.threshold < math.inf, "threshold must be finite and positive")
        require(0 < self.start_risk < 1, "start_risk must lie between 0 and 1")
        require(0 <= self.visit_window < WEEK, "visit_window must be 0 to 6 days")
        require(set() < set(self.open_days) <= set(range(WEEK)), "open_days must be from 0 to 6")
        require(all(day >= 1 for day in self.closed_days), "closed_days must be from day 1 on")
        require(all(min(limit) >= 1 for limit in self.cycle_limits), "cycle_limits start at 1")
        require((self.max_cd4 or math.inf) > self.threshold, "max_cd4 must exceed the threshold")

    @cached_property
    def calendar(self) -> Calendar:
        closed = bars_on(Limit.CLOSED_DATE, self.closed_days)
        end = Bar(Limit.PLAN_END, self.horizon + 1, NEVER)
        return Calendar(self.open_days, (*closed, *self.bars, end))

    def rules(self, objective: Objective) -> Rules:
        """Return the protocol and the objective in the form that kernels take."""
        return Rules(
            int(self.slots),
            int(self.gap),
            int(self.horizon),
            int(self.visit_window),
            float(self.threshold),
            float(objective.days_per_injection),
            float(objective.dose_penalty),
            float(objective.discount),
            float(objective.shortfall_weight),
            float(objective.visit_cost),
            float(self.max_cd4 or math.inf),
            self.calendar.scopes(self.horizon + 1),
            np.array(self.cycle_limits, np.int64).reshape(-1, 2),
        )
