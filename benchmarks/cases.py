"""The problems that tests and benchmarks share, with figures known from elsewhere."""

from dataclasses import replace
from typing import NamedTuple

from solver import Objective, Parameters, Problem, Protocol, State


class Case(NamedTuple):
    problem: Problem
    initial: State
    cost: float
    schedule: dict[int, float]
    """The cost and schedule by an independent implementation, over 200,000 runs."""


class PaperRow(NamedTuple):
    cost: float
    cost_sd: float
    full_response_cost: float
    mean_cd4: float
    days_below: float
    injections: float


A, B = Parameters(lambda_=2.55, rho=2.06), Parameters(lambda_=1.86, rho=1.1)
START_A, START_B = State(332, 8), State(187, 8)
THREE_EFFECTS = (0.918, 0.721, 0.23)
LARGE = Protocol(doses=(10, 20, 30), slots=3, horizon=730)

_SCHEDULE_B = dict.fromkeys([1, 8, 71, 78, 143, 219, 295], 20.0)

CASES = {
    "A": Case(Problem(A), START_A, 3.203, dict.fromkeys([1, 71, 236], 20)),
    "B": Case(Problem(B), START_B, 9.650, _SCHEDULE_B),
    "A, mu_r 0.054": Case(
        Problem(replace(A, mu_r=0.054)), START_A, 3.947, dict.fromkeys([1, 8, 156, 305], 20)
    ),
    "A, dose_penalty 0.1": Case(
        Problem(A, objective=Objective(dose_penalty=0.1)), START_A, 8.049, {1: 20, 71: 10, 206: 20}
    ),
    "B, days_per_injection 10": Case(
        Problem(B, objective=Objective(days_per_injection=10)), START_B, 15.51, _SCHEDULE_B
    ),
    "A, large": Case(
        Problem(replace(A, beta=THREE_EFFECTS), LARGE),
        START_A,
        4.203,
        dict.fromkeys([1, 98, 285, 471, 657], 30),
    ),
    "B, large": Case(
        Problem(replace(B, beta=THREE_EFFECTS), LARGE),
        START_B,
        11.28,
        dict.fromkeys([1, 71, 78, 141, 223, 310, 397, 484, 571, 659], 30),
    ),
}

# Pasin et al. (2018), over 10,000 runs.
PAPER = {
    ("A", "full_cycles_high"): PaperRow(4.15, 0.70, 3.87, 731, 7.45, 4.29),
    ("A", "full_cycles_low"): PaperRow(5.58, 0.50, 5.42, 668, 10.9, 6.01),
    ("A", "single_high"): PaperRow(3.40, 0.98, 2.98, 628, 16.7, 3.18),
    ("A", "full_then_single"): PaperRow(3.87, 0.45, 3.74, 646, 9.11, 4.02),
    ("A", "optimal"): PaperRow(3.22, 0.56, 2.98, 633, 9.43, 3.23),
    ("B", "full_cycles_high"): PaperRow(10.48, 1.18, 9.64, 620, 92.5, 8.54),
    ("B", "full_cycles_low"): PaperRow(13.69, 1.04, 13.01, 522, 162, 10.1),
    ("B", "single_high"): PaperRow(13.78, 0.63, 13.33, 398, 306, 6),
    ("B", "full_then_single"): PaperRow(13.06, 1.19, 12.18, 462, 242, 7),
    ("B", "optimal"): PaperRow(9.66, 1.14, 8.80, 561, 92.9, 7.57),
}
