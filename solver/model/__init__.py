"""The model: parameters, the flow, the protocol's timing, and a belief about a patient."""

from solver.model.belief import draw_durations
from solver.model.legs import start_day
from solver.model.problem import (
    BETA,
    LAMBDA,
    MAX_SLOTS,
    MU_R,
    SHORTEST_GAP,
    WEEK,
    Floats,
    highest_effect,
    net_loss,
)

__all__ = [
    "BETA",
    "LAMBDA",
    "MAX_SLOTS",
    "MU_R",
    "SHORTEST_GAP",
    "WEEK",
    "Floats",
    "draw_durations",
    "highest_effect",
    "net_loss",
    "start_day",
]
