"""The next visit for a patient: its day, its count, its dose, and how firm it is."""

from solver.advice.comparing import Comparison as Comparison
from solver.advice.comparing import DoseChoice as DoseChoice
from solver.advice.comparing import Effects as Effects
from solver.advice.dose_ranges import DoseRange as DoseRange
from solver.advice.dose_ranges import policy_grid as policy_grid
from solver.advice.dose_ranges import slot_rule as slot_rule
from solver.advice.dose_ranges import states_after as states_after
from solver.advice.firmness import ParameterFlip as ParameterFlip
from solver.advice.firmness import Sensitivity as Sensitivity
from solver.advice.firmness import nearby_visits as nearby_visits
from solver.advice.firmness import sensitivity as sensitivity
from solver.advice.outlook import Circumstances as Circumstances
from solver.advice.situation import Situation as Situation
from solver.advice.situation import later_start as later_start
from solver.advice.starts import next_start as next_start
from solver.advice.visits import Visit as Visit
from solver.advice.visits import next_count as next_count
from solver.advice.visits import next_visit as next_visit
