"""The dynamic program: its grid, sweep, value function and policy."""
