"""From counts to a posterior, and checks of its fit."""

from solver.inference.fit import Fit, check_fit

__all__ = ["Fit", "check_fit"]
