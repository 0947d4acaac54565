"""The population's definition, a patient's posterior, and checks of its fit to the counts."""

from solver.inference.fit import Z_95
from solver.inference.particles import draw_cohort, draw_rates
from solver.inference.prior import LOST_STRENGTH
