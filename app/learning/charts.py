"""The Plotly figures of a study's Model page and of a fit, as JSON."""

import math
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.exports.chart_style import AMBER, GREY_BAND, INK, MUTED, TEAL, TEAL_BAND, base_layout
from app.learning.result import HeldOut, PredictiveCheck
from app.learning.scorecard import ScoredCount

_TICKS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000]


def scored_chart(counts: Sequence[ScoredCount]) -> str:
    """Plot each count against its forecast, and mark those outside their interval."""
    points = []
    for is_inside, marker in ((True, {"color": INK}), (False, {"color": AMBER, "symbol": "x"})):
        own = [count for count in counts if (count.p05 <= count.cd4 <= count.p95) == is_inside]
        points.append(_points([c.predicted for c in own], [c.cd4 for c in own], marker))
    return _against_forecast(points)


def held_out_chart(held_out: HeldOut) -> str:
    return _against_forecast([_points(held_out.predicted, held_out.observed, {"color": INK})])


def predictive_chart(check: PredictiveCheck) -> str:
    traces = []
    for line in check.percentiles:
        is_median, name = line.percent == 50, f"{line.percent}th percentile"
        edge = {"x": check.day, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        bands = list(zip(line.p05, line.observed, line.p95, strict=True))
        is_inside = [low <= seen <= high for low, seen, high in bands]
        traces += [
            go.Scatter(y=line.p05, **edge),
            go.Scatter(
                y=line.p95, fill="tonexty", fillcolor=TEAL_BAND if is_median else GREY_BAND, **edge
            ),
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
    figure = _figure(traces, "Study day", "CD4 (cells/µL)").update_xaxes(zeroline=False)
    if check.forecast_from is not None:
        figure.add_vline(check.forecast_from, line={"color": MUTED, "width": 1, "dash": "dot"})
    return str(figure.to_json())


def _points(forecasts: list[float], counts: list[float], marker: dict[str, Any]) -> go.Scatter:
    return go.Scatter(
        x=forecasts,
        y=counts,
        mode="markers",
        marker=marker | {"size": 7 if len(counts) < 200 else 5, "opacity": 0.55},
        hovertemplate="Count %{y:,.0f}, forecast %{x:,.0f}<extra></extra>",
    )


def _against_forecast(points: list[go.Scatter]) -> str:
    """Plot points on equal logarithmic axes, with the line where a count equals its forecast."""
    values = [max(value, 1) for trace in points for value in (*trace.x, *trace.y)]
    ends = [min(values) / 1.3, max(values) * 1.3]
    line = {"color": TEAL, "width": 2, "dash": "dash"}
    equal = go.Scatter(x=ends, y=ends, mode="lines", line=line, hoverinfo="skip")
    axis = {"type": "log", "range": [math.log10(end) for end in ends], "tickvals": _TICKS}
    figure = _figure([*points, equal], "Forecast (cells/µL)", "Count (cells/µL)")
    return str(figure.update_layout(xaxis=axis, yaxis=axis).to_json())


def _figure(traces: list[go.Scatter], x_title: str, y_title: str) -> go.Figure:
    figure = go.Figure(traces, base_layout()).update_layout(margin_b=48)
    figure.update_xaxes(title_text=x_title, tickformat=",d")
    return figure.update_yaxes(title_text=y_title, tickformat=",d")
