"""A comparison's plots, and its report."""

import re
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.display import environment
from app.exports.charts import AMBER, INK, MUTED, TEAL, VIOLET, framed_figure
from app.settings import STATIC_DIR
from app.trial import wording
from app.trial.request import BEST_RULE, LETTERS, PERFECT_KNOWLEDGE, QUARTERLY
from app.trial.result import OUTCOMES, ArmResult, ComparisonResult, Mean
from solver.model import WEEK
from solver.population import ENROLMENT_WINDOW
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN

_STYLES = [f"css/{name}.css" for name in ("base", "components", "clinical", "trial")]
_WEB_FONTS = re.compile(r"@font-face \{.*?\}", re.DOTALL)
_MARKS = {
    "A": (TEAL, "circle", "solid"),
    "B": (VIOLET, "square", "solid"),
    "C": (AMBER, "diamond", "solid"),
    "D": (INK, "triangle-up", "solid"),
    QUARTERLY: (MUTED, "x", "dash"),
    BEST_RULE: ("#b0306a", "star", "dashdot"),
    PERFECT_KNOWLEDGE: (INK, "circle-open", "dot"),
}


def render_comparisons(results: Sequence[ComparisonResult], lead: str = "") -> str:
    """Return a report as one HTML file, with its styles and Plotly inside it."""

    def read(*names: str) -> str:
        return "\n".join((STATIC_DIR / name).read_text(encoding="utf-8") for name in names)

    return environment.get_template("trial/report.html").render(
        results=results,
        lead=lead,
        styles=_WEB_FONTS.sub("", read(*_STYLES)),
        plotly=read("vendor/plotly/plotly-basic.min.js"),
        **FOR_TEMPLATES,
    )


def trade_off_chart(result: ComparisonResult, burden: str) -> str:
    """Plot days below against another outcome, with a line for each arm as its weight moves."""
    return _figure(
        [_line(name, arm, burden) for name, arm in result.arms.items()],
        f"{OUTCOMES[burden]} for each patient",
        title_text=f"Days below {result.request.threshold:,g} cells/µL",
    )


def share_above_chart(result: ComparisonResult) -> str:
    """Plot the share of each arm's patients who are above the threshold, week by week."""
    lines = {name: {"color": colour, "dash": dash} for name, (colour, _, dash) in _MARKS.items()}
    weekly = {"x0": 1, "dx": WEEK, "mode": "lines"}
    traces = [
        go.Scatter(name=wording.short_name(name), y=arm.share_above, line=lines[name], **weekly)
        for name, arm in result.arms.items()
    ]
    title = f"Patients above {result.request.threshold:,g} cells/µL"
    return _figure(traces, "Study day", title_text=title, tickformat=".0%", range=[0, 1.02])


def _figure(traces: list[go.Scatter], x_title: str, **y_axis: object) -> str:
    x_axis = {"title_text": x_title, "zeroline": False}
    return framed_figure(traces, showlegend=True, xaxis=x_axis, yaxis=y_axis, margin_b=48)


def _line(name: str, arm: ArmResult, burden: str) -> go.Scatter:
    """Draw an arm. Only its own weight has error bars, since more would hide the lines."""
    (colour, symbol, _), points = _MARKS[name], arm.trade_off
    is_own = [point.is_own for point in points]

    def bars(mean: Mean) -> dict[str, Any]:
        return {
            "array": [mean.high - mean.value if own else None for own in is_own],
            "arrayminus": [mean.value - mean.low if own else None for own in is_own],
            **{"color": colour, "thickness": 0.6, "width": 0},
        }

    weights = [point.days_per_injection for point in points]
    return go.Scatter(
        name=wording.short_name(name),
        x=[point.outcomes[burden].value for point in points],
        y=[point.outcomes["days_below"].value for point in points],
        error_x=bars(arm.outcomes[burden]),
        error_y=bars(arm.outcomes["days_below"]),
        text=[f"<br>An injection weighs {days:,g} days" if days else "" for days in weights],
        mode="lines+markers" if len(points) > 1 else "markers",
        line={"color": colour, "width": 2},
        marker={
            "color": colour,
            "symbol": symbol,
            "size": [12 if own else 7 for own in is_own],
            "opacity": 1,
        },
        hovertemplate=f"{OUTCOMES[burden]} %{{x:.1f}}, days below %{{y:.0f}}%{{text}}",
    )


FOR_TEMPLATES: dict[str, Any] = {
    "words": wording,
    "outcomes": OUTCOMES,
    "letters": LETTERS,
    "trade_off_chart": trade_off_chart,
    "share_above_chart": share_above_chart,
    "design": {"baseline": ENROLMENT_WINDOW, "interval": VISIT_INTERVAL, "margin": VISIT_MARGIN},
}
"""What trial/_result.html needs."""
