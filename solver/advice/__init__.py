"""The next visit for a patient: its day, its count, its dose, and how firm it is."""

from solver.advice.comparing import Comparison, DoseChoice, Effects
from solver.advice.dose_ranges import DoseRange, policy_grid, slot_rule, states_after
from solver.advice.firmness import ParameterFlip, Sensitivity, nearby_visits, sensitivity
from solver.advice.outlook import VisitContext
from solver.advice.situation import Situation, later_start
from solver.advice.starts import next_start
from solver.advice.visits import Visit, next_count, next_visit
