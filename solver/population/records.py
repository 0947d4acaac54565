"""Patients' records, cut into steps over which the model's rates are constant."""

import inspect
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver.model.basics import WEEK, Floats, Ints
from solver.model.flow import protection
from solver.model.history import Count, Injection

_protection = inspect.unwrap(protection)
_LONGEST_STEP = 92
"""Drift is added between steps, so none may outlast the memory of CD4."""


class PatientSeries(NamedTuple):
    """One patient's counts, in any order, and their injections from `place_injections`.

    >>> record = PatientSeries([Count(1, 260), Count(29, 540)], [Injection(1, 20.0, 1, 1, 1)])
    """

    counts: Sequence[Count]
    given: Sequence[Injection] = ()


class Steps(NamedTuple):
    """Every patient's steps, end to end. A step runs its length, then its count is taken."""

    starts: Ints
    """[patient + 1]: where each patient's steps begin. The first has no length."""
    days: Floats
    """The study day on which it ends."""
    lengths: Floats
    doses: Floats
    """The dose of the injection in whose week the step lies, or else 0."""
    slots: Ints
    cycles: Ints
    """The cycle of the last injection, or 0 before the first."""
    since: Floats
    """Days from the last injection to the step's start; infinite before the first."""
    protection: Floats
    """The share of the survival effect that holds."""
    roots: Floats
    """[step, CD4 or Ki67⁺]: fourth roots of the counts, NaN where not measured."""

    @property
    def patients(self) -> Ints:
        """Return the index of each step's patient."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def counted(self) -> Ints:
        """Return the steps that end in a CD4 count."""
        return np.flatnonzero(~np.isnan(self.roots[:, 0]))

    @property
    def first_counted(self) -> Ints:
        """Return the steps that end in a patient's first CD4 count."""
        return self.counted[np.diff(self.patients[self.counted], prepend=-1) > 0]


def steps_of(records: Sequence[PatientSeries]) -> Steps:
    """Cut records into steps. Each record must hold a count."""
    if not all(record.counts for record in records):
        raise ValueError("each record needs a count")
    rows = [list(_steps(record)) for record in records]
    table = np.array([row for patient in rows for row in patient], dtype=float).reshape(-1, 9)
    days, lengths, doses, slots, cycles, since, shares = table[:, :7].T.copy()
    starts = np.cumsum([0, *map(len, rows)])
    slots, cycles = slots.astype(np.int64), cycles.astype(np.int64)
    return Steps(starts, days, lengths, doses, slots, cycles, since, shares, table[:, 7:] ** 0.25)


def _steps(record: PatientSeries) -> Iterator[tuple[float | None, ...]]:
    counts: dict[int, list[Count]] = {}
    for count in sorted(set(record.counts), key=lambda c: (c.day, c.cd4 or 0, c.ki67 or 0)):
        counts.setdefault(count.day, []).append(count)
    given = {injection.day: injection for injection in record.given}
    days = _changes(set(counts), sorted(given))
    last = None
    for start, end in pairwise([days[0], *days]):
        if start < end:
            last = given.get(start, last)
        since = start - last.day if last else math.inf
        for count in counts.get(end, [Count(end, None)]):
            yield (
                end,
                end - start,
                last.dose if last and since < WEEK else 0,
                last.slot if last else 0,
                last.cycle if last else 0,
                since,
                _protection(0, since)[0],
                count.cd4,
                count.ki67,
            )
            since, start = since + end - start, end


def _changes(counted: set[int], injected: list[int]) -> list[int]:
    """Return the days, up to the last count, on which a count is taken or a rate may change."""
    days, end = counted | set(injected), max(counted)
    for day, following in pairwise([*injected, end]):
        change = day + WEEK
        while change < following:
            days.add(change)
            change = _protection(day, change)[1]
    for first, second in pairwise(sorted(days)):
        parts = math.ceil((second - first) / _LONGEST_STEP)
        days |= {first + (second - first) * part // parts for part in range(parts)}
    return sorted(day for day in days if day <= end)
