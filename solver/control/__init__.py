"""The dynamic program: its grid, sweep, value function and policy."""

from solver.control.stages import stages_of

__all__ = ["stages_of"]
