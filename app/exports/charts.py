"""The Plotly figures of a plan, and the colours and frame that every figure shares.

Series differ in shape or dash as well as in colour.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.planning.result import Band, Fit, GivenInjection, PlanResult, ScheduledInjection
from app.planning.whatif import WhatIfResult
from app.planning.wording import dose_text

# The legend's swatches in static/css/clinical.css repeat these.
INK, MUTED, GRID = "#14232b", "#53646e", "#e9eef1"
TEAL, TEAL_BAND = "#0b7482", "rgba(11,116,130,0.16)"
GREY_BAND = "rgba(83,100,110,0.14)"
VIOLET, VIOLET_BAND = "#6941b5", "rgba(105,65,181,0.14)"
AMBER = "#9a5b00"


_FRAME = {
    "template": {},
    "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": MUTED},
    "margin": {"l": 64, "r": 12, "t": 20, "b": 40},
    "showlegend": False,
    # A legend that is anchored to the plot stays over it when the window is widened.
    "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
    "dragmode": False,
    "hoverlabel": {"bgcolor": "white", "bordercolor": GRID, "font": {"color": INK}},
    "xaxis": {"showgrid": False, "ticks": "outside", "tickangle": 0, "fixedrange": True},
    "yaxis": {
        "title": {"font": {"size": 12}, "standoff": 10},
        "ticklabelstandoff": 4,
        "rangemode": "tozero",
        "gridcolor": GRID,
        "zerolinecolor": MUTED,
        "fixedrange": True,
    },
}
DATE_AXIS = {
    "type": "date",
    "hoverformat": "%a %-d %b %Y",
    "tickformatstops": [
        {"dtickrange": [None, 27 * 86_400_000], "value": "%-d %b\n%Y"},
        {"dtickrange": [27 * 86_400_000, None], "value": "%b\n%Y"},
    ],
}


def framed_figure(traces: Sequence[go.Scatter], **layout: object) -> str:
    """Return a figure in the shared frame, as JSON."""
    return str(go.Figure(traces, _FRAME).update_layout(**layout).to_json())


def points(x: Sequence[object], y: Sequence[float], hover: str, **trace: object) -> go.Scatter:
    return go.Scatter(x=x, y=y, mode="markers", hovertemplate=f"{hover}<extra></extra>", **trace)


def shaded(
    name: str, x: Sequence[object], p05: list[float], p95: list[float], fill: str
) -> list[go.Scatter]:
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    upper = go.Scatter(name=f"{name}, 95%", y=p95, fill="tonexty", fillcolor=fill, **edge)
    return [go.Scatter(name=f"{name}, 5%", y=p05, **edge), upper]


def threshold_line(count: float) -> dict[str, Any]:
    ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": count, "y1": count}
    return {"type": "line", "line": {"color": AMBER, "width": 1.5, "dash": "dot"}} | ends


def day_line(day: object, **style: object) -> dict[str, Any]:
    return {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": day, "x1": day} | style


def plan_chart(result: PlanResult, *, is_advice: bool, advised_on: dt.date | None) -> str:
    """Draw the past and the forecast. A plan that is not advice loses its colour."""
    line, band = (TEAL, TEAL_BAND) if is_advice else (MUTED, GREY_BAND)
    traces = _past(result.fit, result.given)
    if result.trajectory:
        traces += _band(result.trajectory.as_scheduled, "Forecast", line, band)
    advised = [row for row in result.schedule if row.date == advised_on]
    later = [row for row in result.schedule if row.date != advised_on]
    traces += _injections(advised, "Advised injection", line, "triangle-up", size=15)
    traces += _injections(later, "Forecast injection", line, "triangle-up-open")
    return _figure(traces, result)


def what_if_chart(result: PlanResult, answer: WhatIfResult) -> str:
    traces = _past(result.fit, result.given)
    traces += _band(answer.edited.trajectory, "Your schedule", VIOLET, VIOLET_BAND)
    traces.append(_median(answer.optimum.trajectory, "Optimum", TEAL, dash="dash"))
    traces += _injections(answer.optimum.schedule, "Optimum's injection", TEAL, "triangle-up-open")
    traces += _injections(answer.edited.schedule, "Your injection", VIOLET, "diamond", height=0.09)
    return _figure(traces, result)


def _past(fit: Fit | None, given: Sequence[GivenInjection]) -> list[go.Scatter]:
    traces = _injections(given, "Injection given", INK, "square", size=9)
    if fit is None:
        return traces
    traces += _band(fit, "Fitted", MUTED, GREY_BAND)
    for name, symbol, outlier in (("Count", "circle", False), ("Unexpected count", "x", True)):
        if counts := [count for count in fit.counts if count.outlier == outlier]:
            marker = {"symbol": symbol, "size": 9, "color": AMBER if outlier else INK}
            marker["line"] = {"color": "white", "width": 1}
            dates, levels = [count.date for count in counts], [count.cd4 for count in counts]
            hover = name + ": %{y:,.0f} cells/µL"
            traces.append(points(dates, levels, hover, name=name, marker=marker, zorder=1))
    return traces


def _band(band: Band, name: str, line: str, fill: str) -> list[go.Scatter]:
    return [*shaded(name, band.date, band.p05, band.p95, fill), _median(band, name, line)]


def _median(band: Band, name: str, colour: str, dash: str = "solid") -> go.Scatter:
    return go.Scatter(
        name=name,
        x=band.date,
        y=band.median,
        text=[f"{low:,.0f} to {high:,.0f}" for low, high in zip(band.p05, band.p95, strict=True)],
        mode="lines",
        line={"color": colour, "width": 2.25, "dash": dash},
        hovertemplate=name + ": %{y:,.0f} cells/µL (%{text})<extra></extra>",
    )


def _injections(
    rows: Sequence[GivenInjection | ScheduledInjection],
    name: str,
    colour: str,
    symbol: str,
    size: int = 11,
    height: float = 0.035,
) -> list[go.Scatter]:
    """Return marks along the foot of the chart, on an axis of their own."""
    outline = {"color": colour, "width": 1.5}
    marker = {"symbol": symbol, "size": size, "color": colour, "line": outline}
    style = {"name": name, "marker": marker, "yaxis": "y2", "cliponaxis": False}
    dates, doses = [row.date for row in rows], [dose_text(row.dose) for row in rows]
    marks = points(dates, [height] * len(rows), name + ": %{text}", text=doses, **style)
    return [marks] if rows else []


def _figure(traces: list[go.Scatter], result: PlanResult) -> str:
    label = {"text": " Forecast", "textangle": 0, "textposition": "end", "xanchor": "left"}
    as_of = day_line(result.as_of, line={"color": MUTED, "width": 1}, layer="below", label=label)
    return framed_figure(
        traces,
        hovermode="x unified",
        hoverdistance=4,
        xaxis=DATE_AXIS,
        yaxis={"title_text": "CD4 (cells/µL)", "tickformat": ",d"},
        yaxis_autorangeoptions_include=result.threshold * 1.15,
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        shapes=[threshold_line(result.threshold), *([as_of] if result.fit else [])],
    )
