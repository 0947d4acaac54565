"""The report's CD4 chart, as points in a unit square with its origin at the bottom left."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

from app.exports.document import PlanDocument
from app.exports.steps import injection_status, shows_schedule
from app.planning.result import Band
from app.planning.wording import short_date

_MOST_DATE_TICKS = 9
_MOST_COUNT_TICKS = 7


@dataclass(frozen=True)
class _Axes:
    first: dt.date
    last: dt.date
    top: float

    def x(self, date: dt.date) -> float:
        return round((date - self.first) / (self.last - self.first), 5)

    def point(self, date: dt.date, count: float) -> tuple[float, float]:
        return self.x(date), round(count / self.top, 5)

    def band(self, band: Band | None) -> dict[str, Any] | None:
        if band is None or len(band.date) < 2:
            return None
        low, median, high = (
            list(map(self.point, band.date, counts)) for counts in (band.p05, band.median, band.p95)
        )
        return {"outline": high + low[::-1], "median": median}


def chart(document: PlanDocument) -> dict[str, Any] | None:
    """Return the chart's points, or None when nothing was simulated or fitted."""
    result, advice = document.result, document.advice
    schedule = result.schedule if shows_schedule(advice) else []
    # A forecast would give away the injections that are withheld.
    trajectory = result.trajectory if schedule == result.schedule else None
    forecast = trajectory and trajectory.as_scheduled
    bands = [band for band in (result.fit, forecast) if band and len(band.date) > 1]
    if not bands:
        return None
    counts = result.fit.counts if result.fit else []
    dates = [date for band in bands for date in band.date]
    dates += [count.date for count in counts] + [injection.date for injection in result.given]
    dates += [injection.date for injection in schedule]
    highest = max(
        result.threshold, *(max(band.p95 + band.median) for band in bands), *(c.cd4 for c in counts)
    )
    step = _round_step(highest / _MOST_COUNT_TICKS)
    margin = dt.timedelta(days=math.ceil((max(dates) - min(dates)).days / 80))
    axes = _Axes(min(dates) - margin, max(dates), step * math.ceil(1.03 * highest / step))
    dated = [(injection_status(advice, i), axes.x(i.date)) for i in schedule]
    return {
        "past": axes.band(result.fit),
        "forecast": axes.band(forecast),
        "threshold": {"at": result.threshold / axes.top, "text": f"{result.threshold:,g}"},
        "as_of": axes.x(result.as_of) if min(dates) < result.as_of <= axes.last else None,
        "counts": [axes.point(c.date, c.cd4) for c in counts if not c.outlier],
        "outliers": [axes.point(c.date, c.cd4) for c in counts if c.outlier],
        "given": [axes.x(injection.date) for injection in result.given],
        "advised": [x for status, x in dated if status == "advice"],
        "later": [x for status, x in dated if status != "advice"],
        "count_ticks": [(n / axes.top, f"{n:,}") for n in range(0, int(axes.top) + 1, step)],
        "date_ticks": [(axes.x(date), short_date(date)) for date in _date_ticks(axes)],
    }


def _round_step(least: float) -> int:
    power = 10 ** math.floor(math.log10(least))
    return int(next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least))


def _date_ticks(axes: _Axes) -> list[dt.date]:
    """Return Mondays, or the first days of evenly spaced months."""
    days = [axes.first + dt.timedelta(days=n) for n in range((axes.last - axes.first).days + 1)]
    ticks = [day for day in days if day.weekday() == 0]
    firsts = [day for day in days if day.day == 1]
    for months in (1, 2, 3, 6, 12, 24, 60, 120, 600):
        if len(ticks) <= _MOST_DATE_TICKS:
            break
        ticks = [day for day in firsts if (day.year * 12 + day.month - 1) % months == 0]
    return ticks
