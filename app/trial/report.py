"""A virtual trial's report: one HTML file that loads nothing."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from app.exports.chart_style import MUTED, TEAL, VIOLET, base_layout
from app.settings import STATIC_DIR
from app.templating import environment
from app.trial.design import PROTOCOL, Design
from app.trial.run import Arms
from app.trial.scenarios import Scenario
from app.trial.summary import ARM_NAMES, summarise
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN

_STYLES = ("base", "components", "clinical", "trial")
_WEB_FONTS = re.compile(r"@font-face \{.*?\}", re.DOTALL)
_LINES = {
    "planner": {"color": TEAL, "dash": "solid"},
    "perfect_knowledge": {"color": MUTED, "dash": "dot"},
    "quarterly_visits": {"color": VIOLET, "dash": "dash"},
}


def render_report(design: Design, cohorts: Mapping[Scenario, Sequence[Arms]]) -> str:
    return self_contained(
        "reports/trial.html",
        design=design,
        protocol=PROTOCOL,
        arm_names=ARM_NAMES,
        visit_interval=VISIT_INTERVAL,
        visit_level=PROTOCOL.threshold + VISIT_MARGIN,
        cohorts=[
            (summarise(scenario, cohort), _share_above(cohort), _paired_costs(cohort))
            for scenario, cohort in cohorts.items()
        ],
    )


def self_contained(template: str, **values: object) -> str:
    """Render a template that extends trial/_report.html, with its styles and Plotly inside it."""

    def read(*names: str) -> str:
        return "\n".join((STATIC_DIR / name).read_text(encoding="utf-8") for name in names)

    return environment.get_template(template).render(
        **values,
        styles=_WEB_FONTS.sub("", read(*(f"css/{name}.css" for name in _STYLES))),
        plotly=read("vendor/plotly/plotly-basic.min.js"),
    )


def _share_above(cohort: Sequence[Arms]) -> str:
    traces = []
    for arm, name in ARM_NAMES.items():
        daily = np.array([getattr(patient, arm).daily_cd4 for patient in cohort])
        share = (daily >= PROTOCOL.threshold).mean(axis=0).round(3).tolist()
        traces.append(go.Scatter(name=name, x0=1, y=share, mode="lines", line=_LINES[arm]))
    axis = {"tickformat": ".0%", "range": [0, 1.02]}
    return _figure(traces, "Study day", f"Patients above {PROTOCOL.threshold:g} cells/µL", axis)


def _paired_costs(cohort: Sequence[Arms]) -> str:
    best = [round(patient.perfect_knowledge.cost, 2) for patient in cohort]
    traces = [
        go.Scatter(
            name=ARM_NAMES[arm],
            x=best,
            y=[round(getattr(patient, arm).cost, 2) for patient in cohort],
            mode="markers",
            marker={"color": _LINES[arm]["color"], "symbol": symbol, "size": 6, "opacity": 0.7},
        )
        for arm, symbol in (("quarterly_visits", "x-thin-open"), ("planner", "circle"))
    ]
    ends = [0, max(best)]
    traces.append(
        go.Scatter(
            name="Equal cost", x=ends, y=ends, mode="lines", line=_LINES["perfect_knowledge"]
        )
    )
    return _figure(traces, "A patient's cost with perfect knowledge", "Cost in the other arms", {})


def _figure(
    traces: list[go.Scatter], x_title: str, y_title: str, y_axis: Mapping[str, object]
) -> str:
    figure = go.Figure(traces, base_layout())
    figure.update_layout(
        showlegend=True,
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
        xaxis={"title_text": x_title},
        yaxis={"title_text": y_title, **y_axis},
    )
    return str(figure.to_json())
