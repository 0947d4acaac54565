"""The next visit for a patient: its day, its count, its dose, and how firm it is."""

from solver.advice.accuracy import CheckedSolution, solve_checked
from solver.advice.comparing import Choice, Comparison, Effects
from solver.advice.dating import later_start
from solver.advice.dose_ranges import DoseRange, slot_rule, states_after
from solver.advice.firmness import ParameterFlip, Sensitivity, nearby_visits, sensitivity
from solver.advice.outlook import Circumstances
from solver.advice.policy_maps import policy_grid
from solver.advice.situation import Situation
from solver.advice.starts import next_start
from solver.advice.visits import Visit, VisitAction, next_count, next_visit

__all__ = [
    "CheckedSolution",
    "Choice",
    "Circumstances",
    "Comparison",
    "DoseRange",
    "Effects",
    "ParameterFlip",
    "Sensitivity",
    "Situation",
    "Visit",
    "VisitAction",
    "later_start",
    "nearby_visits",
    "next_count",
    "next_start",
    "next_visit",
    "policy_grid",
    "sensitivity",
    "slot_rule",
    "solve_checked",
    "states_after",
]
