"""Forecasts, and courses played under a strategy or a schedule."""

from solver.simulation.forecasts import Forecast as Forecast
from solver.simulation.forecasts import Shot as Shot
from solver.simulation.forecasts import forecast as forecast
from solver.simulation.outcomes import central_band as central_band
from solver.simulation.outcomes import sample_counts as sample_counts
from solver.simulation.outcomes import simulate_schedule as simulate_schedule
from solver.simulation.outcomes import with_error as with_error
from solver.simulation.playing import VISIT_INTERVAL as VISIT_INTERVAL
from solver.simulation.playing import VISIT_MARGIN as VISIT_MARGIN
