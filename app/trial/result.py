"""A comparison's result."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from app.planning.result import Output
from app.trial.arms import Course
from app.trial.request import BEST_RULE, LETTERS, QUARTERLY, ComparisonRequest, Run, SimpleRule
from app.trial.statistics import Difference, Mean, Ratio
from solver.model import Floats
from solver.rules import Rule

OUTCOMES = {
    "injections": "Injections",
    "days_below": "Days below",
    "visits": "Visits",
    "drug": "Drug (µg/kg)",
}
"""Each is a patient's total, and less is better."""
Followed = list[tuple[Run, Course]]
"""Each run's courses are in the same order of patients."""


class TradeOffPoint(Output):
    days_per_injection: float | None
    """Null for a rule, which weighs nothing."""
    is_own: bool
    """Whether this is the weight in the arm's settings."""
    outcomes: dict[str, Mean]


class ArmResult(Output):
    outcomes: dict[str, Mean]
    """`injections`, `days_below`, `visits`, and `drug` in µg/kg."""
    trade_off: list[TradeOffPoint]
    burden: Mean | None = None
    """The burden by the first arm's objective. Null if an earlier version made the comparison."""
    share_above: list[float] = []
    """The share of patients whose true CD4 is above the threshold on day 1, 8, 15 and so on."""
    coverage: dict[str, Ratio] = {}
    """The share of the planner's 90% intervals for `lambda`, `rho` and `next_count` that held."""

    @property
    def labelled(self) -> dict[str, Mean]:
        """Return the burden and the outcomes, by the names that people read."""
        outcomes = {label: self.outcomes[name] for name, label in OUTCOMES.items()}
        return ({"Burden": self.burden} if self.burden else {}) | outcomes


class Contrast(Output):
    """One arm less another."""

    arm: str
    against: str
    differences: dict[str, Difference]
    burden_ratio: Ratio | None = None


class ComparisonResult(Output):
    request: ComparisonRequest
    arms: dict[str, ArmResult]
    """Each arm by its letter, then `quarterly_visits` and, if it was asked for, `best_rule`."""
    contrasts: list[Contrast]
    """Each pair of arms."""
    best_rule: SimpleRule | None = None


def summarise(
    request: ComparisonRequest, followed: Followed, best: Rule | None
) -> ComparisonResult:
    courses = defaultdict(list)
    for run, course in followed:
        courses[run].append(course)
    has_burden = all(course.burden is not None for _, course in followed)

    def column(run: Run, outcome: str) -> Floats:
        return np.array([getattr(course, outcome) for course in courses[run]], float)

    def means(run: Run) -> dict[str, Mean]:
        most = dict.fromkeys(OUTCOMES, np.inf) | {"days_below": request.horizon_days}
        return {name: Mean.of(column(run, name), 0, most[name]) for name in OUTCOMES}

    def coverage(run: Run, name: str) -> Ratio:
        held = [course.covered.get(name, []) for course in courses[run]]
        return Ratio.of(list(map(sum, held)), list(map(len, held)))

    def arm_result(own: Run) -> ArmResult:
        points = [
            TradeOffPoint(
                days_per_injection=run.days_per_injection, is_own=run == own, outcomes=means(run)
            )
            for run in courses
            if run.arm == own.arm
        ]
        return ArmResult(
            outcomes=means(own),
            trade_off=points,
            burden=Mean.of(column(own, "burden"), 0) if has_burden else None,
            share_above=column(own, "is_above").mean(0).round(3).tolist() if has_burden else [],
            coverage={name: coverage(own, name) for name in courses[own][0].covered},
        )

    def contrast(run: Run, against: Run) -> Contrast:
        differences = {n: Difference.between(column(run, n), column(against, n)) for n in OUTCOMES}
        ratio = Ratio.of(column(run, "burden"), column(against, "burden")) if has_burden else None
        return Contrast(
            arm=run.arm, against=against.arm, differences=differences, burden_ratio=ratio
        )

    own = {
        run.arm: run
        for run in courses
        if run.days_per_injection
        in (None, request.settings_of(run.arm).objective.days_per_injection)
    }
    lettered = [run for name, run in own.items() if name in LETTERS]
    pairs = [(later, earlier) for earlier, later in combinations(lettered, 2)]
    pairs += [(run, other) for other in own.values() if other not in lettered for run in lettered]
    if best:
        pairs.append((own[BEST_RULE], own[QUARTERLY]))
    return ComparisonResult(
        request=request,
        arms={name: arm_result(run) for name, run in own.items()},
        contrasts=[contrast(*pair) for pair in pairs],
        best_rule=SimpleRule(**best._asdict()) if best else None,
    )
