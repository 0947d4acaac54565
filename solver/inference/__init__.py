"""The population's definition, a patient's posterior, and checks of its fit to the counts."""

from solver.inference.fit import Z_95 as Z_95
from solver.inference.particles import draw_cohort as draw_cohort
from solver.inference.particles import draw_rates as draw_rates
from solver.inference.prior import LOST_STRENGTH as LOST_STRENGTH
