"""The Plotly figures of the pages. Series differ in shape or dash as well as in colour."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.exports.chart_style import (
    AMBER,
    GREY_BAND,
    INK,
    MUTED,
    TEAL,
    TEAL_BAND,
    VIOLET,
    VIOLET_BAND,
    base_layout,
    date_axis,
    threshold_line,
)
from app.exports.forecast import scheduled_course
from app.planning.questions import WhatIfResult
from app.planning.result import Band, Fit, GivenInjection, PlanResult, ScheduledInjection
from app.planning.wording import dose_text


def plan_chart(result: PlanResult, *, is_advice: bool, advised_on: dt.date | None) -> str:
    """The past and the forecast, as JSON. A plan that is not advice loses its colour."""
    line, band = (TEAL, TEAL_BAND) if is_advice else (MUTED, GREY_BAND)
    traces = _past(result.fit, result.given)
    if result.trajectory:
        traces += _band(scheduled_course(result.trajectory), "Forecast", line, band)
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
            traces.append(
                go.Scatter(
                    name=name,
                    x=_iso([count.date for count in counts]),
                    y=[count.cd4 for count in counts],
                    mode="markers",
                    marker=marker | {"line": {"color": "white", "width": 1}},
                    zorder=1,
                    hovertemplate=name + ": %{y:,.0f} cells/µL<extra></extra>",
                )
            )
    return traces


def _band(band: Band, name: str, line: str, fill: str) -> list[go.Scatter]:
    edge = {"x": _iso(band.date), "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    return [
        go.Scatter(name=f"{name}, 5%", y=band.p05, **edge),
        go.Scatter(name=f"{name}, 95%", y=band.p95, fill="tonexty", fillcolor=fill, **edge),
        _median(band, name, line),
    ]


def _median(band: Band, name: str, colour: str, dash: str = "solid") -> go.Scatter:
    return go.Scatter(
        name=name,
        x=_iso(band.date),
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
    """Marks along the foot of the chart, on an axis of their own."""
    if not rows:
        return []
    return [
        go.Scatter(
            name=name,
            x=_iso([row.date for row in rows]),
            y=[height] * len(rows),
            yaxis="y2",
            text=[dose_text(row.dose) for row in rows],
            mode="markers",
            cliponaxis=False,
            marker={
                "symbol": symbol,
                "size": size,
                "color": colour,
                "line": {"color": colour, "width": 1.5},
            },
            hovertemplate=name + ": %{text}<extra></extra>",
        )
    ]


def _iso(dates: Sequence[dt.date]) -> list[str]:
    return [date.isoformat() for date in dates]


def _figure(traces: list[go.Scatter], result: PlanResult) -> str:
    figure = go.Figure(traces, base_layout())
    figure.update_layout(
        hovermode="x unified",
        hoverdistance=4,
        xaxis=date_axis(),
        yaxis={
            "title_text": "CD4 (cells/µL)",
            "autorangeoptions": {"include": result.threshold * 1.15},
            "tickformat": ",d",
        },
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        shapes=[threshold_line(result.threshold), *([_as_of(result.as_of)] if result.fit else [])],
    )
    return str(figure.to_json())


def _as_of(date: dt.date) -> dict[str, Any]:
    return {
        "type": "line",
        **{"yref": "paper", "y0": 0, "y1": 1, "x0": date.isoformat(), "x1": date.isoformat()},
        "line": {"color": MUTED, "width": 1},
        "layer": "below",
        "label": {"text": " Forecast", "textangle": 0, "textposition": "end", "xanchor": "left"},
    }
