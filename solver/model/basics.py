"""Array types, the calendar's constants, and the refusal of a bad argument."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

WEEK = 7
"""Days between slots, and the longest that an effect lasts."""
YEAR = 365
MAX_SLOTS = 3
SHORTEST_GAP = 28
LONGEST_INTERVAL = 91
"""The most days from one count to the next."""
CEILING_DAYS = 28
"""The days for which a count above the protocol's ceiling bars injections."""
NEVER = 1_000_000
"""A day after any horizon. Its negative is the last injection of a patient who has had none."""
SKIP = 0
"""Action 0 skips a slot; action i gives the i-th lowest dose."""


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
