"""Timing, Markdown tables, and targets that make a benchmark exit with 1 when they are missed."""

import statistics
import sys
import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 9) -> float:
    """The median, after one call that warms it up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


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

    def time(self, work: str, measured: float, limit: float) -> None:
        self.check(work, duration(measured), duration(limit), measured <= limit)

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._missed and error_type is None:
            sys.exit(f"Missed: {'; '.join(self._missed)}.")
