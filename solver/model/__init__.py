"""The model: parameters, the flow, the protocol's timing, and a belief about a patient."""

from solver.model.basics import (
    CEILING_DAYS,
    LONGEST_INTERVAL,
    MAX_SLOTS,
    SHORTEST_GAP,
    WEEK,
    YEAR,
    Floats,
)
from solver.model.belief import draw_durations
from solver.model.calendar import Bar, Calendar, Limit, Scope, bars_on
from solver.model.parameter_table import EXTENDED, PARAMETERS, RATES, SPREADS, Parameter
from solver.model.parameters import BETA, LAMBDA, MU_R, highest_effect, net_loss
from solver.model.timing import soonest_start
