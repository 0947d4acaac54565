"""Forecasts, and courses played under a strategy or a schedule."""

from solver.simulation.outcomes import (
    Forecast,
    Shot,
    central_band,
    forecast,
    sample_counts,
    simulate_schedule,
    with_error,
)
from solver.simulation.playing import VISIT_INTERVAL, VISIT_MARGIN
