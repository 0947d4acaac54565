"""A slot's policy as a Plotly figure: by date and CD4, where it injects which dose, and skips.

The pages' Plotly has no heat map, so each choice is one trace of filled rectangles.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import plotly.graph_objects as go

from app.exports.charts import DATE_AXIS, INK, MUTED, framed_figure, points, threshold_line
from app.planning.lookup import PolicyCell, SlotPolicy
from app.planning.request import Protocol
from app.planning.wording import dose_text, short_date

# Doses differ in lightness, and a skip is hatched, so that none depends on hue.
_PALEST, _DARKEST = 0.22, 0.62
_SKIP = {"shape": "/", "fgcolor": "#b9c4ca", "bgcolor": "white", "size": 7, "solidity": 0.18}
_DOTS = {"shape": ".", "fgcolor": MUTED, "size": 6, "solidity": 0.04}
_TIES = {
    "either_dose": ("The doses are almost equal", _DOTS | {"bgcolor": "#9cc7cd"}),
    "inject_or_skip": ("Either inject or skip", _DOTS | {"bgcolor": "#f6e3bb"}),
}
_BLANK = {"symbol": "square-open", "size": 11, "color": MUTED}


class _Block(NamedTuple):
    """A rectangle of cells with one choice, between the edges of these numbers."""

    dose: float | str
    left: int
    right: int
    bottom: int
    top: int


def policy_chart(policy: SlotPolicy, protocol: Protocol) -> str:
    """Return the figure as JSON, with its own legend. Where the policy waits, it is blank."""
    dates, counts = _date_edges(policy.dates), _edges(policy.cd4)
    blocks = list(_blocks(policy.doses))
    traces = [
        _region(dose, [block for block in blocks if block.dose == dose], dates, counts, protocol)
        for dose in sorted({block.dose for block in blocks}, key=_name)
    ]
    if any(None in row for row in policy.doses):
        traces.append(go.Scatter(name="Wait", x=[None], y=[None], mode="markers", marker=_BLANK))
    return framed_figure(
        [*traces, *_own_marks(policy)],
        showlegend=True,
        legend={"itemclick": False, "itemdoubleclick": False},
        hovermode="closest",
        xaxis=DATE_AXIS | {"range": [dates[0], dates[-1]]},
        yaxis={"title_text": "True CD4 (cells/µL)", "tickformat": ",d"},
        yaxis_range=[counts[0], counts[-1]],
        shapes=[threshold_line(protocol.threshold)],
    )


def policy_rows(policy: SlotPolicy) -> Iterator[tuple[str, str]]:
    """Yield the figure in words: each run of dates with the same choices, and those choices."""
    counts = _edges(policy.cd4)
    for (left, right), blocks in groupby(_blocks(policy.doses), lambda b: (b.left, b.right)):
        ends = dict.fromkeys(short_date(policy.dates[index]) for index in (left, right - 1))
        choices = (
            f"{counts[block.bottom]:,.0f} to {counts[block.top]:,.0f}: "
            f"{_name(block.dose).removeprefix('Inject ').lower()}"
            for block in blocks
        )
        yield " to ".join(ends), "; ".join(choices)


def _blocks(doses: Sequence[Sequence[PolicyCell]]) -> Iterator[_Block]:
    """Cover the cells that hold a choice. Equal neighbours merge, which keeps the page small."""
    left = 0
    for column, alike in groupby(zip(*doses, strict=True)):
        right, bottom = left + len(list(alike)), 0
        for dose, run in groupby(column):
            top = bottom + len(list(run))
            if dose is not None:
                yield _Block(dose, left, right, bottom, top)
            bottom = top
        left = right


def _region(
    dose: float | str,
    blocks: list[_Block],
    dates: list[str],
    counts: list[float],
    protocol: Protocol,
) -> go.Scatter:
    x: list[str | None] = []
    y: list[float | None] = []
    for _, left, right, bottom, top in blocks:
        x += [dates[left], dates[right], dates[right], dates[left], dates[left], None]
        y += [counts[bottom], counts[bottom], counts[top], counts[top], counts[bottom], None]
    fill: dict[str, object] = {"fillpattern": _TIES[dose][1] if isinstance(dose, str) else _SKIP}
    if dose and not isinstance(dose, str):
        fill = {"fillcolor": _shade(dose, protocol.doses)}
    return go.Scatter(
        name=_name(dose),
        x=x,
        y=y,
        mode="lines",
        line={"width": 0, "color": MUTED},
        fill="toself",
        hoveron="fills",
        hoverinfo="text",
        text=_name(dose),
        **fill,
    )


def _name(dose: float | str) -> str:
    if isinstance(dose, str):
        return _TIES[dose][0]
    return f"Inject {dose_text(dose)}" if dose else "Skip"


def _shade(dose: float, doses: Sequence[float]) -> str:
    """Shade a dose by its rank in the protocol, so that it looks the same in every figure."""
    higher = sum(other > dose for other in doses) / max(len(doses) - 1, 1)
    return f"rgba(11,116,130,{_DARKEST - higher * (_DARKEST - _PALEST):.2f})"


def _own_marks(policy: SlotPolicy) -> Iterator[go.Scatter]:
    """Yield this patient's skipped and planned injections."""
    ring = {"size": 9, "color": "white", "line": {"color": INK, "width": 2}}
    dot = {"size": 11, "color": INK, "line": {"color": "white", "width": 2}}
    for rows, word, marker in ((policy.skipped, "Skipped", ring), (policy.planned, "Planned", dot)):
        if rows:
            yield points(
                [row.date for row in rows],
                [row.predicted_cd4 for row in rows],
                "%{x}: %{text} at %{y:,.0f} cells/µL",
                text=[dose_text(row.dose) if row.dose else "skip" for row in rows],
                name=f"{word} for this patient",
                marker=marker,
                cliponaxis=False,
            )


def _edges(centres: Sequence[float]) -> list[float]:
    """Return the edges halfway between neighbours, and as far again beyond each end."""
    inner = [(low + high) / 2 for low, high in pairwise(centres)]
    if not inner:
        return [centres[0] - 0.5, centres[0] + 0.5]
    return [2 * centres[0] - inner[0], *inner, 2 * centres[-1] - inner[-1]]


def _date_edges(dates: Sequence[dt.date]) -> list[str]:
    first = dt.datetime.combine(dates[0], dt.time())
    edges = _edges([(date - dates[0]).days for date in dates])
    return [(first + dt.timedelta(days=edge)).isoformat(timespec="minutes") for edge in edges]
