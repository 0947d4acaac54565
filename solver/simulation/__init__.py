"""Forecasts, and courses played under a strategy or a schedule."""

from solver.simulation.forecasts import Forecast, Shot, forecast
from solver.simulation.outcomes import central_band, sample_counts, simulate_schedule, with_error
from solver.simulation.playing import VISIT_INTERVAL, VISIT_MARGIN
