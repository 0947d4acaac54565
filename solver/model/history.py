"""What was given and measured, and where that leaves the patient in the protocol."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from solver.model.basics import SHORTEST_GAP, WEEK
from solver.model.calendar import Bar, Limit
from solver.model.problem import Problem
from solver.model.protocol import Protocol
from solver.model.timing import slot_day, soonest_start

_MOST_DAYS_EARLY = 2
"""Sooner than this before a slot, an injection is taken for the slot before, given late."""


class Count(NamedTuple):
    """A blood count, per µL. On the day of an injection it comes before the dose.

    Args:
        day: The study day.
        cd4: CD4 cells, or None if they were not counted.
        ki67: Ki67⁺ CD4 cells, likewise.

    >>> Count(1, 340)
    Count(day=1, cd4=340, ki67=None)
    """

    day: int
    cd4: float | None
    ki67: float | None = None


class Injection(NamedTuple):
    """An injection that was given, with its place in the protocol. `place_injections` makes them.

    Args:
        day: The study day.
        dose: In µg/kg.
        cycle: From 1.
        slot: From 1, within the cycle.
        cycle_start: The day of the cycle's first injection.

    >>> place_injections(Protocol(), [(1, 20)])
    [Injection(day=1, dose=20, cycle=1, slot=1, cycle_start=1)]
    """

    day: int
    dose: float
    cycle: int
    slot: int
    cycle_start: int


@dataclass(frozen=True)
class Opening:
    """The next slot that the protocol allows."""

    cycle: int
    slot: int
    due: int
    earliest: int
    """A later slot falls on this day. A new cycle falls on it or after it."""
    cycle_start: int
    """The start of the cycle under way or, at slot 1, of the last one."""
    missed: tuple[int, ...] = ()
    """The due days of slots that closed since the last injection."""
    closes: int | None = None
    """The last day of a later slot's window."""
    starts: tuple[int, ...] = ()
    """The days on which the cycles before this one began."""
    last_injection: int | None = None
    bars: tuple[Bar, ...] = ()
    """The gap and the cycle limits, which hold a new cycle back until `due`."""


def place_injections(protocol: Protocol, given: Iterable[tuple[int, float]]) -> list[Injection]:
    """Put each (day, dose) in a cycle and a slot, however far it strayed from the protocol.

    No slot can fall 28 days after its cycle's start, and no cycle can start sooner, so that is
    where one ends. Within it an injection takes the slot of its week, or else the next unused.

    Args:
        protocol: It sets the number of slots.
        given: Pairs of a study day and a dose, in any order.

    >>> [(i.cycle, i.slot) for i in place_injections(Protocol(), [(1, 20), (9, 20), (80, 10)])]
    [(1, 1), (1, 2), (2, 1)]
    """
    placed: list[Injection] = []
    for day, dose in sorted(given):
        last = placed[-1] if placed else None
        if last is None or day - last.cycle_start >= SHORTEST_GAP:
            placed.append(Injection(day, dose, last.cycle + 1 if last else 1, 1, day))
            continue
        meant = (day - last.cycle_start + _MOST_DAYS_EARLY) // WEEK + 1
        slot = min(max(meant, last.slot + 1), protocol.slots)
        placed.append(Injection(day, dose, last.cycle, slot, last.cycle_start))
    return placed


def next_opening(problem: Problem, given: Sequence[Injection], today: int) -> Opening:
    """Return the first slot whose window has not closed by today."""
    if not given:
        return Opening(cycle=1, slot=1, due=1, earliest=max(today, 1), cycle_start=1)

    protocol, last = problem.protocol, given[-1]
    free = last.day + WEEK
    # A cycle that began inside the gap is not carried on inside it.
    earlier_starts = tuple(i.day for i in given if i.day == i.cycle_start < last.cycle_start)
    gap = protocol.last_gap or protocol.gap
    barred_until = earlier_starts[-1] + gap if earlier_starts else free

    missed: list[int] = []
    for slot in range(last.slot + 1, protocol.slots + 1):
        due = max(last.cycle_start + WEEK * (slot - 1), free)
        if due < barred_until or due - last.cycle_start >= SHORTEST_GAP:
            continue
        closes = min(due + protocol.visit_window, last.cycle_start + SHORTEST_GAP - 1)
        closes = min(closes, max(due, protocol.horizon - 1))
        if today <= closes:
            day = min(slot_day(problem.rules, due, today), closes)
            return Opening(
                last.cycle,
                slot,
                due,
                day,
                last.cycle_start,
                tuple(missed),
                closes,
                earlier_starts,
                last.day,
            )
        missed.append(due)

    starts = (*earlier_starts, last.cycle_start)
    gap_ends = max(last.cycle_start + protocol.gap, free)
    due = max(gap_ends, soonest_start(problem.rules, starts))
    bars = Bar(Limit.GAP, last.cycle_start, gap_ends - 1), Bar(Limit.CYCLE_LIMIT, gap_ends, due - 1)
    earliest = max(due, today)
    return Opening(
        last.cycle + 1, 1, due, earliest, last.cycle_start, tuple(missed), starts=starts, bars=bars
    )


def remaining(problem: Problem, opening: Opening) -> Problem:
    """Return the problem from an opening on. If all cycles are alike, that is the same problem."""
    if not problem.cycles_differ:
        return problem
    start = opening.earliest if opening.slot == 1 else opening.cycle_start
    first_start = min(start, problem.protocol.horizon - 1)
    return replace(problem, starts=opening.starts, first_start=first_start)
