"""Timing, Markdown tables, and targets that make a benchmark exit with 1 when they are missed.

No target is in seconds. Each is a ratio to something that is timed in the same run: a peer, a
floor, or `reference_workload`, whose time is one *unit*. A unit is about 0.1 s on the machine for
which the targets were chosen, so a target of 3 units means a wait of 0.3 s there.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Work = Callable[[], object]
Clock = Callable[[], float]
Summary = Callable[[list[float]], float]


class Timing(NamedTuple):
    seconds: float
    units: float


def reference_workload() -> None:
    """Do a fixed amount of interpreted Python and array arithmetic, on one core.

    It uses none of the project's code. Changing it changes the meaning of every target.
    """
    for _ in range(10):
        rows = [{"subject": f"S{n % 97:03}", "cd4": n * 7919 % 1009} for n in range(2_000)]
        by_subject: dict[str, list[int]] = {}
        for each in sorted(json.loads(json.dumps(rows)), key=lambda each: each["cd4"]):
            by_subject.setdefault(each["subject"], []).append(each["cd4"])
    generator, days = np.random.default_rng(0), np.arange(10_000.0)
    for _ in range(100):
        walk = np.cumsum(generator.standard_normal(len(days)))
        np.sqrt(np.abs(np.interp(days + walk, days, walk))).sum()


def _seconds(work: Work, clock: Clock) -> float:
    started = clock()
    work()
    return clock() - started


def _in_turns(work: Work, repeats: int, clock: Clock, summary: Summary) -> Timing:
    references, times = [_seconds(reference_workload, clock)], []
    for _ in range(repeats):
        times.append(_seconds(work, clock))
        references.append(_seconds(reference_workload, clock))
    return Timing(summary(times), summary(times) / summary(references))


def timed(
    work: Work, repeats: int = 15, clock: Clock = time.perf_counter, summary: Summary = min
) -> Timing:
    """Time `work` in turns with the reference workload, after one call that warms it up.

    A busy neighbour can halve a core's speed for seconds, and slows interpreted code more than
    compiled code. So the fastest run of each is compared, unless waiting is part of the work.
    """
    work()
    return _in_turns(work, repeats, clock, summary)


def timed_once(work: Work, clock: Clock = time.perf_counter) -> Timing:
    """Time one call of `work`, between two runs of the reference workload."""
    return _in_turns(work, 1, clock, statistics.mean)


def duration(time_in_seconds: float) -> str:
    return f"{time_in_seconds * 1e3:.3g} ms" if time_in_seconds < 1 else f"{time_in_seconds:.3g} s"


def heading(*columns: str) -> None:
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


class Targets:
    """A table of figures beside their targets."""

    def __init__(self) -> None:
        self._missed: list[str] = []

    def __enter__(self) -> "Targets":
        heading("Work", "Measured", "Target")
        return self

    def check(self, work: str, measured: str, target: str, is_met: bool) -> None:
        row(work, measured, target if is_met else f"{target}: **missed**")
        if not is_met:
            self._missed.append(work)

    def units(self, work: str, timing: Timing, limit: float) -> None:
        shown = (
            f"{timing.units:,.{2 if timing.units < 10 else 0}f} units ({duration(timing.seconds)})"
        )
        self.check(work, shown, f"{limit:,g} units", timing.units <= limit)

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._missed and error_type is None:
            sys.exit(f"Missed: {'; '.join(self._missed)}.")
