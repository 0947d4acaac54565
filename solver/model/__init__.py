"""The model: parameters, the flow, the protocol's timing, and a belief about a patient."""

from solver.model.basics import LONGEST_INTERVAL, MAX_SLOTS, SHORTEST_GAP, WEEK, YEAR, Floats
from solver.model.belief import draw_durations
from solver.model.history import Opening, next_opening, remaining
from solver.model.parameters import BETA, LAMBDA, MU_R, highest_effect, net_loss
from solver.model.timing import soonest_start, start_day

__all__ = [
    "BETA",
    "LAMBDA",
    "LONGEST_INTERVAL",
    "MAX_SLOTS",
    "MU_R",
    "SHORTEST_GAP",
    "WEEK",
    "YEAR",
    "Floats",
    "Opening",
    "draw_durations",
    "highest_effect",
    "net_loss",
    "next_opening",
    "remaining",
    "soonest_start",
    "start_day",
]
