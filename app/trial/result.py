"""A comparison's result: means, paired differences, and the size of a trial that would show one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from statistics import NormalDist
from typing import Self

import numpy as np

from app.planning.result import Output
from app.trial.arms import Course
from app.trial.request import BEST_RULE, LETTERS, QUARTERLY, ComparisonRequest, Run, SimpleRule
from solver.model import Floats
from solver.rules import Rule

CONFIDENCE, POWER = 0.95, 0.8

_Z_LEVEL = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
_Z_POWER = NormalDist().inv_cdf(POWER)


class Mean(Output):
    """A mean over patients, with its 95% confidence interval."""

    value: float
    low: float
    high: float
    sd: float
    """The standard deviation between patients."""

    @classmethod
    def of(cls, values: Floats, floor: float = -math.inf, ceiling: float = math.inf) -> Self:
        mean, sd = float(values.mean()), float(values.std(ddof=1))
        margin = student_quantile(len(values) - 1) * sd / math.sqrt(len(values))
        low, high = max(mean - margin, floor), min(mean + margin, ceiling)
        figures = {"value": mean, "low": low, "high": high, "sd": sd}
        return cls(**{name: round(figure, 3) for name, figure in figures.items()})

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


class Ratio(Output):
    """The ratio of two sums over the same patients. Null when there is nothing to divide by."""

    value: float | None
    standard_error: float | None

    @classmethod
    def of(cls, above: Sequence[float] | Floats, below: Sequence[float] | Floats) -> Self:
        top, bottom = np.array(above, float), np.array(below, float)
        if not bottom.any():
            return cls(value=None, standard_error=None)
        ratio = top.sum() / bottom.sum()
        error = np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()
        return cls(value=round(ratio, 4), standard_error=round(error, 4))

    def __str__(self) -> str:
        return "none" if self.value is None else f"{self.value:.3f} ± {self.standard_error:.3f}"

    @property
    def as_percent(self) -> str:
        return "none" if self.value is None else f"{self.value:.1%} ± {self.standard_error:.1%}"


class PatientsNeeded(Output):
    """The patients in each arm of a two-arm trial, for 80% power in a two-sided t-test at 5%."""

    value: int | None
    """Null where the difference may be 0, so that no size is sure to show it."""
    low: int | None
    """If the difference is at the far end of its interval. Null where none was seen."""
    high: int | None
    """If it is at the near end."""


class Difference(Mean):
    """The mean of each patient's own difference between two arms."""

    patients_per_arm: PatientsNeeded

    @classmethod
    def between(cls, first: Floats, second: Floats) -> Self:
        paired = Mean.of(first - second)
        # A real patient is in one arm only, so a real trial meets the whole spread between them.
        variance = float(first.var(ddof=1) + second.var(ddof=1))
        near, far = sorted((abs(paired.low), abs(paired.high)))
        needed = PatientsNeeded(
            value=patients_per_arm(paired.value, variance) if paired.excludes_zero else None,
            low=patients_per_arm(far, variance) if far else None,
            high=patients_per_arm(near, variance) if paired.excludes_zero else None,
        )
        return cls(**dict(paired), patients_per_arm=needed)


def patients_per_arm(difference: float, variance: float) -> int:
    """Return a trial's size, given the sum of both arms' variances, which is itself estimated."""
    normal = (_Z_LEVEL + _Z_POWER) ** 2 * variance / difference**2
    return max(math.ceil(normal + _Z_LEVEL**2 / 4), 2)


def student_quantile(freedom: int) -> float:
    """Return the value of Student's t within which 95% of its distribution lies."""
    # With t = √freedom tan θ, θ has the density cos^(freedom−1).
    angles = np.linspace(0, math.pi / 2, 4_001)
    density = np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)
    angle = np.interp(CONFIDENCE, density.cumsum() / density.sum(), angles[1:])
    return math.sqrt(freedom) * math.tan(angle)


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
