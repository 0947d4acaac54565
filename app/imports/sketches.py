"""Where the marks of a patient's small drawing go. templates/imports/sketch.html draws them."""

import datetime as dt
import math
from dataclasses import dataclass

from app.imports.report import PatientSample

LEFT, RIGHT, TOP, BOTTOM = 52, 338, 12, 112
_LABEL_WIDTH = 18


@dataclass(frozen=True)
class Sketch:
    sample: PatientSample
    first: dt.date
    last: dt.date
    highest: int
    counts: list[tuple[float, float]]
    """x and y."""
    injections: list[tuple[float, str]]
    """x, and the dose where there is room for it."""


def sketch(sample: PatientSample) -> Sketch:
    dates = [date for date, _ in sample.counts + sample.injections]
    first, last = min(dates), max(dates)
    highest = math.ceil(max((cd4 for _, cd4 in sample.counts), default=1) / 200) * 200

    def across(date: dt.date) -> float:
        share = (date - first) / (last - first) if last > first else 0.5
        return round(LEFT + share * (RIGHT - LEFT), 1)

    injections, labelled = [], -math.inf
    for date, dose in sample.injections:
        has_room = across(date) - labelled >= _LABEL_WIDTH
        labelled = across(date) if has_room else labelled
        injections.append((across(date), f"{dose:.3g}" if has_room else ""))
    counts = [
        (across(d), round(BOTTOM - cd4 / highest * (BOTTOM - TOP), 1)) for d, cd4 in sample.counts
    ]
    return Sketch(sample, first, last, highest, counts, injections)
