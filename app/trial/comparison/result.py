"""A comparison's result."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from app.planning.result import Output
from app.trial.comparison.request import LETTERS, QUARTERLY, ComparisonRequest
from app.trial.comparison.statistics import Difference, Mean
from solver.model import Floats

OUTCOMES = {
    "injections": "Injections",
    "days_below": "Days below",
    "visits": "Visits",
    "drug": "Drug (µg/kg)",
}
"""Each is a patient's total, and less is better."""


class Run(NamedTuple):
    """One way to treat every patient."""

    arm: str
    days_per_injection: float | None


class TradeOffPoint(Output):
    days_per_injection: float | None
    """Null for the quarterly rule, which weighs nothing."""
    is_own: bool
    """Whether this is the weight in the arm's settings."""
    outcomes: dict[str, Mean]


class ArmResult(Output):
    outcomes: dict[str, Mean]
    """`injections`, `days_below`, `visits`, and `drug` in µg/kg."""
    trade_off: list[TradeOffPoint]


class Contrast(Output):
    """One arm less another."""

    arm: str
    against: str
    differences: dict[str, Difference]


class ComparisonResult(Output):
    request: ComparisonRequest
    arms: dict[str, ArmResult]
    """By letter, and `quarterly_visits`."""
    contrasts: list[Contrast]
    """Each pair of arms."""


def summarise(
    request: ComparisonRequest, courses: Mapping[Run, Sequence[Mapping[str, float]]]
) -> ComparisonResult:
    """Each run's courses are in the same order of patients."""

    def column(run: Run, outcome: str) -> Floats:
        return np.array([course[outcome] for course in courses[run]], float)

    def means(run: Run) -> dict[str, Mean]:
        most = dict.fromkeys(OUTCOMES, np.inf) | {"days_below": request.horizon_days}
        return {name: Mean.of(column(run, name), 0, most[name]) for name in OUTCOMES}

    def arm_result(own: Run) -> ArmResult:
        points = [
            TradeOffPoint(
                days_per_injection=run.days_per_injection, is_own=run == own, outcomes=means(run)
            )
            for run in courses
            if run.arm == own.arm
        ]
        return ArmResult(outcomes=means(own), trade_off=points)

    def contrast(run: Run, against: Run) -> Contrast:
        differences = {n: Difference.between(column(run, n), column(against, n)) for n in OUTCOMES}
        return Contrast(arm=run.arm, against=against.arm, differences=differences)

    quarterly = Run(QUARTERLY, None)
    planned = [
        Run(letter, arm.objective.days_per_injection)
        for letter, arm in zip(LETTERS, request.arms, strict=False)
    ]
    pairs = [(later, earlier) for earlier, later in combinations(planned, 2)]
    pairs += [(run, quarterly) for run in planned]
    return ComparisonResult(
        request=request,
        arms={run.arm: arm_result(run) for run in (*planned, quarterly)},
        contrasts=[contrast(*pair) for pair in pairs],
    )
