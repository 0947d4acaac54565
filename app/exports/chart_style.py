"""The colours and the frame that every Plotly figure shares."""

from typing import Any

# The legend's swatches in static/css/clinical.css repeat these.
INK, MUTED, GRID = "#14232b", "#53646e", "#e9eef1"
TEAL, TEAL_BAND = "#0b7482", "rgba(11,116,130,0.16)"
GREY_BAND = "rgba(83,100,110,0.14)"
VIOLET, VIOLET_BAND = "#6941b5", "rgba(105,65,181,0.14)"
AMBER = "#9a5b00"


def base_layout() -> dict[str, Any]:
    return {
        "template": {},
        "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": MUTED},
        "margin": {"l": 64, "r": 12, "t": 20, "b": 40},
        "showlegend": False,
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


def date_axis() -> dict[str, Any]:
    return {
        "type": "date",
        "hoverformat": "%a %-d %b %Y",
        "tickformatstops": [
            {"dtickrange": [None, 27 * 86_400_000], "value": "%-d %b\n%Y"},
            {"dtickrange": [27 * 86_400_000, None], "value": "%b\n%Y"},
        ],
    }


def threshold_line(count: float) -> dict[str, Any]:
    return {
        "type": "line",
        **{"xref": "paper", "x0": 0, "x1": 1, "y0": count, "y1": count},
        "line": {"color": AMBER, "width": 1.5, "dash": "dot"},
    }
