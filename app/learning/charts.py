"""The Plotly figures of a study's Model page and of a fit, as JSON."""

import math
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.exports.charts import (
    AMBER,
    GREY_BAND,
    INK,
    MUTED,
    TEAL,
    TEAL_BAND,
    day_line,
    framed_figure,
    points,
    shaded,
)
from app.learning.result import HeldOut, PredictiveCheck
from app.learning.scorecard import ScoredCount

_TICKS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000]


def scored_chart(counts: Sequence[ScoredCount]) -> str:
    """Plot each count against its forecast, and mark those outside their interval."""
    traces = []
    for is_inside, marker in ((True, {"color": INK}), (False, {"color": AMBER, "symbol": "x"})):
        own = [count for count in counts if (count.p05 <= count.cd4 <= count.p95) == is_inside]
        traces.append(_counts([c.predicted for c in own], [c.cd4 for c in own], marker))
    return _against_forecast(traces)


def held_out_chart(held_out: HeldOut) -> str:
    return _against_forecast([_counts(held_out.predicted, held_out.observed, {"color": INK})])


def predictive_chart(check: PredictiveCheck) -> str:
    traces = []
    for line in check.percentiles:
        is_median, name = line.percent == 50, f"{line.percent}th percentile"
        bands = list(zip(line.p05, line.observed, line.p95, strict=True))
        is_inside = [low <= seen <= high for low, seen, high in bands]
        traces += [
            *shaded(name, check.day, line.p05, line.p95, TEAL_BAND if is_median else GREY_BAND),
            go.Scatter(
                x=check.day,
                y=line.observed,
                text=[f"{low:,.0f} to {high:,.0f}" for low, _, high in bands],
                mode="lines+markers",
                line={"color": TEAL if is_median else MUTED, "width": 1.5},
                marker={
                    "color": [INK if inside else AMBER for inside in is_inside],
                    "symbol": ["circle" if inside else "x" for inside in is_inside],
                    "size": [6 if inside else 9 for inside in is_inside],
                    "opacity": 1,
                },
                hovertemplate=name + ": %{y:,.0f}; simulated %{text}<extra></extra>",
            ),
        ]
    day, dotted = check.forecast_from, {"color": MUTED, "width": 1, "dash": "dot"}
    shapes = [] if day is None else [day_line(day, line=dotted)]
    return _figure(traces, "Study day", "CD4 (cells/µL)", xaxis_zeroline=False, shapes=shapes)


def _counts(forecasts: list[float], counts: list[float], marker: dict[str, Any]) -> go.Scatter:
    marker = marker | {"size": 7 if len(counts) < 200 else 5, "opacity": 0.55}
    return points(forecasts, counts, "Count %{y:,.0f}, forecast %{x:,.0f}", marker=marker)


def _against_forecast(traces: list[go.Scatter]) -> str:
    """Plot points on equal logarithmic axes, with the line where a count equals its forecast."""
    values = [max(value, 1) for trace in traces for value in (*trace.x, *trace.y)]
    ends = [min(values) / 1.3, max(values) * 1.3]
    line = {"color": TEAL, "width": 2, "dash": "dash"}
    traces.append(go.Scatter(x=ends, y=ends, mode="lines", line=line, hoverinfo="skip"))
    axis = {"type": "log", "range": [math.log10(end) for end in ends], "tickvals": _TICKS}
    return _figure(traces, "Forecast (cells/µL)", "Count (cells/µL)", xaxis=axis, yaxis=axis)


def _figure(traces: list[go.Scatter], x_title: str, y_title: str, **layout: object) -> str:
    layout |= {"xaxis_title_text": x_title, "yaxis_title_text": y_title, "margin_b": 48}
    return framed_figure(traces, xaxis_tickformat=",d", yaxis_tickformat=",d", **layout)
