"""The model: parameters, the flow, the protocol's timing, and a belief about a patient."""

from solver.model.basics import CEILING_DAYS as CEILING_DAYS
from solver.model.basics import LONGEST_INTERVAL as LONGEST_INTERVAL
from solver.model.basics import MAX_SLOTS as MAX_SLOTS
from solver.model.basics import SHORTEST_GAP as SHORTEST_GAP
from solver.model.basics import WEEK as WEEK
from solver.model.basics import YEAR as YEAR
from solver.model.basics import Floats as Floats
from solver.model.belief import draw_durations as draw_durations
from solver.model.calendar import Bar as Bar
from solver.model.calendar import Calendar as Calendar
from solver.model.calendar import Limit as Limit
from solver.model.calendar import Scope as Scope
from solver.model.calendar import bars_on as bars_on
from solver.model.parameter_table import EXTENDED as EXTENDED
from solver.model.parameter_table import PARAMETERS as PARAMETERS
from solver.model.parameter_table import RATES as RATES
from solver.model.parameter_table import SPREADS as SPREADS
from solver.model.parameter_table import Parameter as Parameter
from solver.model.parameters import BETA as BETA
from solver.model.parameters import LAMBDA as LAMBDA
from solver.model.parameters import MU_R as MU_R
from solver.model.parameters import highest_effect as highest_effect
from solver.model.parameters import net_loss as net_loss
from solver.model.timing import soonest_start as soonest_start
