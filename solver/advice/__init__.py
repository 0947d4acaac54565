"""The next decision for a belief: its dose, its firmness, and when to count."""

from solver.advice.accuracy import CheckedSolution, solve_checked
from solver.advice.dose_ranges import DoseRange, slot_rule, states_after
from solver.advice.firmness import ParameterFlip, sensitivity
from solver.advice.monitoring import LONGEST_INTERVAL, Purpose, next_count
from solver.advice.next_decision import next_start

__all__ = [
    "LONGEST_INTERVAL",
    "CheckedSolution",
    "DoseRange",
    "ParameterFlip",
    "Purpose",
    "next_count",
    "next_start",
    "sensitivity",
    "slot_rule",
    "solve_checked",
    "states_after",
]
