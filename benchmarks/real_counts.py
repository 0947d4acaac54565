"""Forecasts of real untreated CD4 series: each count, from the ones before it.

python -m benchmarks.real_counts FILE.csv ...    with the columns subject, day and cd4

A series begins at its first count of 100 to 450, and is scored once two counts are known.
"""

import csv
import datetime as dt
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from app.planning.case import Case
from app.planning.next_step import expected_count
from app.planning.parameters import Population
from app.planning.request import PlanRequest
from benchmarks.measuring import Targets, heading, row

DAY_ZERO = dt.date(2000, 1, 1)
Series = list[tuple[int, float]]


def series_in(file: Path) -> Iterator[Series]:
    subjects = defaultdict(list)
    with file.open() as lines:
        for line in csv.DictReader(lines):
            if float(line["cd4"]) >= 1:
                subjects[line["subject"]].append((int(line["day"]), float(line["cd4"])))
    for counts in map(sorted, subjects.values()):
        eligible = [place for place, (_, cd4) in enumerate(counts) if 100 <= cd4 <= 450]
        if eligible:
            yield counts[eligible[0] :]


def by_model(model: str, known: Series, day: int) -> np.ndarray:
    counts = [{"date": DAY_ZERO + dt.timedelta(days=on), "cd4": cd4} for on, cd4 in known]
    request = PlanRequest(model=model, history={"measurements": counts})
    case = Case.of(request.dated(DAY_ZERO + dt.timedelta(days=day)))
    return np.array(expected_count(case, case.today, [])) ** 0.25


def by_last_count(known: Series) -> np.ndarray:
    """The last count, give or take the error of two counts."""
    return known[-1][1] ** 0.25 + np.array([-1, 1]) * 1.645 * 2**0.5 * Population().count_error_sd


def scored(file: Path, method: str) -> tuple[int, float, float]:
    """The forecasts made, their coverage, and their mean interval score on the fourth root."""
    misses, widths = [], []
    for counts in series_in(file):
        for place in range(2, len(counts)):
            known, (day, cd4) = counts[:place], counts[place]
            is_naive = method == "last count"
            low, high = by_last_count(known) if is_naive else by_model(method, known, day)
            misses.append(max(low - cd4**0.25, cd4**0.25 - high, 0))
            widths.append(high - low)
    return len(misses), np.mean(np.array(misses) == 0), np.mean(widths) + 20 * np.mean(misses)


def main() -> None:
    heading("File", "Method", "Forecasts", "In the 90% interval", "Interval score")
    found = {}
    for file in map(Path, sys.argv[1:]):
        for method in ("paper", "last count", "extended"):
            forecasts, coverage, score = found[file, method] = scored(file, method)
            row(file.name, method, forecasts, f"{coverage:.1%}", f"{score:.2f}")
    with Targets() as targets:
        for file in map(Path, sys.argv[1:]):
            (_, coverage, score), (_, _, naive) = found[file, "extended"], found[file, "last count"]
            is_met = 0.85 <= coverage <= 0.95
            targets.check(f"{file.name}: coverage", f"{coverage:.1%}", "85 to 95%", is_met)
            targets.check(f"{file.name}: score", f"{score:.2f}", f"{naive:.2f}", score < naive)


if __name__ == "__main__":
    main()
