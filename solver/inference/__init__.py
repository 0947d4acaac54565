"""From counts to a posterior, and checks of its fit."""

from solver.inference.fit import CheckedCount, Fit
from solver.inference.prior import HIGHEST_SURVIVAL, LOST_STRENGTH

__all__ = ["HIGHEST_SURVIVAL", "LOST_STRENGTH", "CheckedCount", "Fit"]
