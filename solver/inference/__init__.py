"""The population's definition, a patient's posterior, and checks of its fit to the counts."""

from solver.inference.fit import CheckedCount, Fit
from solver.inference.particles import Cohort, draw_cohort, draw_rates
from solver.inference.prior import HIGHEST_SURVIVAL, LOST_STRENGTH

__all__ = [
    "HIGHEST_SURVIVAL",
    "LOST_STRENGTH",
    "CheckedCount",
    "Cohort",
    "Fit",
    "draw_cohort",
    "draw_rates",
]
