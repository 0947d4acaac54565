"""A comparison's plots, and its report."""

from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

from app.exports.chart_style import AMBER, INK, MUTED, TEAL, VIOLET, base_layout
from app.trial.comparison import wording
from app.trial.comparison.request import LETTERS, QUARTERLY
from app.trial.comparison.result import OUTCOMES, ArmResult, ComparisonResult
from app.trial.comparison.statistics import Mean
from app.trial.design import BASELINE_CD4
from app.trial.report import self_contained
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN

_MARKS = {
    "A": (TEAL, "circle"),
    "B": (VIOLET, "square"),
    "C": (AMBER, "diamond"),
    "D": (INK, "triangle-up"),
    QUARTERLY: (MUTED, "x"),
}


def render_comparisons(results: Sequence[ComparisonResult], lead: str = "") -> str:
    """One HTML file that loads nothing."""
    return self_contained("trial/report.html", results=results, lead=lead, **FOR_TEMPLATES)


def trade_off_chart(result: ComparisonResult, burden: str) -> str:
    """Days below against another outcome, with a line for each arm as its weight moves."""
    traces = [_line(name, arm, burden) for name, arm in result.arms.items()]
    figure = go.Figure(traces, base_layout())
    figure.update_layout(
        showlegend=True,
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
        xaxis={"title_text": f"{OUTCOMES[burden]} for each patient", "zeroline": False},
        yaxis={"title_text": f"Days below {result.request.threshold:,g} cells/µL"},
        margin_b=48,
    )
    return str(figure.to_json())


def _line(name: str, arm: ArmResult, burden: str) -> go.Scatter:
    """Only the arm's own setting has error bars: more would hide the lines."""
    (colour, symbol), points = _MARKS[name], arm.trade_off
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
    "design": {"baseline": BASELINE_CD4, "interval": VISIT_INTERVAL, "margin": VISIT_MARGIN},
}
"""What trial/_result.html needs."""
