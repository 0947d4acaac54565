"""The calendar: every reason why something cannot be done on a day.

Each reason is a bar on a run of days. Counts, injections, kernels and comparators all ask here, so
they cannot disagree, and a date that was moved can always name what moved it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.model.basics import SHORTEST_GAP, WEEK


class Scope(IntEnum):
    """What a bar rules out. To bar a visit bars an injection, and to bar that bars a start."""

    START = 1
    INJECTION = 2
    VISIT = 4


class Limit(StrEnum):
    """A reason for a bar. The last two rule out no day, but can set a date or a dose."""

    CLOSED_WEEKDAY = "closed_weekday"
    CLOSED_DATE = "closed_date"
    ABSENCE = "absence"
    PLAN_END = "plan_end"
    CEILING = "ceiling"
    AWAITED_RESULT = "awaited_result"
    GAP = "gap"
    CYCLE_LIMIT = "cycle_limit"
    LAST_DAYS = "last_days"
    LATER_INJECTIONS = "later_injections"
    DOSE_CAP = "dose_cap"


_SCOPES = {
    Limit.CLOSED_WEEKDAY: Scope.VISIT,
    Limit.CLOSED_DATE: Scope.VISIT,
    Limit.ABSENCE: Scope.VISIT,
    Limit.PLAN_END: Scope.VISIT,
    Limit.CEILING: Scope.INJECTION,
    Limit.AWAITED_RESULT: Scope.INJECTION,
    Limit.GAP: Scope.START,
    Limit.CYCLE_LIMIT: Scope.START,
    Limit.LAST_DAYS: Scope.START,
}


class Bar(NamedTuple):
    """A limit, and the first and last study day on which it holds."""

    limit: Limit
    first: int
    last: int

    @property
    def scope(self) -> Scope:
        return _SCOPES[self.limit]


def bars_on(limit: Limit, days: Iterable[int]) -> list[Bar]:
    """Return one bar for each run of consecutive days."""
    bars: list[Bar] = []
    for day in sorted(set(days)):
        first = bars.pop().first if bars and bars[-1].last == day - 1 else day
        bars.append(Bar(limit, first, day))
    return bars


def without_distant_closures(bars: Iterable[Bar], day: int) -> tuple[Bar, ...]:
    """Return the bars that can bear on a decision on this day.

    A short closure long after the cycle only shifts a later visit by days. To leave it out keeps
    it from tipping a near tie.
    """
    return tuple(
        bar
        for bar in bars
        if bar.scope < Scope.VISIT
        or bar.first <= day + 2 * SHORTEST_GAP
        or bar.last - bar.first >= SHORTEST_GAP
    )


@dataclass(frozen=True)
class Calendar:
    """The bars on one patient's days.

    >>> calendar = Calendar(open_days=(1, 2, 3, 4, 5), bars=(Bar(Limit.ABSENCE, 8, 9),))
    >>> calendar.first_open(range(6, 20))
    10
    """

    open_days: tuple[int, ...] = tuple(range(WEEK))
    """The remainders modulo 7 of the study days on which the clinic is open."""
    bars: tuple[Bar, ...] = ()

    def with_bars(self, *bars: Bar) -> "Calendar":
        return replace(self, bars=(*self.bars, *bars))

    def bar_on(self, day: int, scope: Scope) -> Bar | None:
        """Return what rules this out on a day. Of several bars, it is the one that ends last."""
        found = [b for b in self.bars if b.first <= day <= b.last and b.scope >= scope]
        if day % WEEK not in self.open_days:
            found.append(Bar(Limit.CLOSED_WEEKDAY, day, day))
        return max(found, key=lambda bar: bar.last, default=None)

    def is_open(self, day: int) -> bool:
        return self.bar_on(day, Scope.VISIT) is None

    def may_inject(self, day: int) -> bool:
        return self.bar_on(day, Scope.INJECTION) is None

    def may_start(self, day: int) -> bool:
        return self.bar_on(day, Scope.START) is None

    def first_open(self, days: Iterable[int]) -> int | None:
        """Return the first of these days on which the patient can visit the clinic."""
        return next(filter(self.is_open, days), None)

    def bars_between(self, first: int, stop: int, scope: Scope) -> list[Bar]:
        """Return the bars that follow one another without a break, from `first` up to `stop`."""
        bars: list[Bar] = []
        while first < stop and (bar := self.bar_on(first, scope)):
            bars.append(bar)
            first = bar.last + 1
        return bars

    def scopes(self, days: int) -> NDArray[np.uint8]:
        """Return the form that kernels take: for each day from 0, the sum of the scopes barred."""
        week = [Scope.VISIT * (day not in self.open_days) for day in range(WEEK)]
        scopes = np.resize(np.array(week, np.uint8), days)
        for limit, first, last in self.bars:
            scopes[max(first, 0) : max(last + 1, 0)] |= np.uint8(_SCOPES[limit])
        return scopes
