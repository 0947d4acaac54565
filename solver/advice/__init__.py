"""The next decision for a belief: its day, its dose, its firmness, and when to count."""

from solver.advice.accuracy import CheckedSolution, solve_checked
from solver.advice.averaging import Choice
from solver.advice.dose_ranges import DoseRange, slot_rule, states_after
from solver.advice.firmness import ParameterFlip, Sensitivity, sensitivity
from solver.advice.monitoring import (
    CountDue,
    Occasion,
    Purpose,
    count_freely,
    count_sparingly,
    days_awaiting_count,
    next_count,
)
from solver.advice.policy_maps import policy_grid
from solver.advice.rollouts import choose_by_rollout
from solver.advice.starts import decision_day, next_start

__all__ = [
    "CheckedSolution",
    "Choice",
    "CountDue",
    "DoseRange",
    "Occasion",
    "ParameterFlip",
    "Purpose",
    "Sensitivity",
    "choose_by_rollout",
    "count_freely",
    "count_sparingly",
    "days_awaiting_count",
    "decision_day",
    "next_count",
    "next_start",
    "policy_grid",
    "sensitivity",
    "slot_rule",
    "solve_checked",
    "states_after",
]
