"""The dynamic program: its grid, sweep, value function and policy."""

from solver.control.grid import stages_of
