"""A cohort's figures. Standard errors go by patient, since one's visits are not independent."""

from collections.abc import Sequence

import numpy as np

from app.planning.result import Output
from app.trial.run import Arms
from app.trial.scenarios import Scenario

ARM_NAMES = {
    "planner": "Planner, from noisy counts",
    "perfect_knowledge": "Perfect knowledge",
    "quarterly_visits": "Quarterly visits",
}
COVERED_NAMES = {"lambda": "Production λ", "rho": "Division ρ", "next_count": "The next count"}


class Ratio(Output):
    value: float | None
    """Null when there is nothing to divide by."""
    standard_error: float | None

    @classmethod
    def of(cls, above: Sequence[float], below: Sequence[float]) -> "Ratio":
        """The ratio of two sums over the same patients."""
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


class ArmMeans(Output):
    cost: float
    days_below: float
    injections: float
    counts: float
    visits: float
    drug: float
    """In µg/kg."""


class CohortSummary(Output):
    scenario: Scenario
    patients: int
    arms: dict[str, ArmMeans]
    cost_over_perfect_knowledge: Ratio
    cost_over_quarterly_visits: Ratio
    injections_over_quarterly_visits: Ratio
    days_below_over_quarterly_visits: Ratio
    coverage: dict[str, Ratio]
    """The share of 90% intervals that held the truth, over every count taken."""

    @property
    def findings(self) -> list[tuple[str, str]]:
        """For people to read."""
        return [
            ("Cost, over that with perfect knowledge", str(self.cost_over_perfect_knowledge)),
            ("Cost, over that of quarterly visits", str(self.cost_over_quarterly_visits)),
            ("Injections, over quarterly visits'", str(self.injections_over_quarterly_visits)),
            ("Days below, over quarterly visits'", str(self.days_below_over_quarterly_visits)),
            *(
                (f"{COVERED_NAMES[name]} within its 90% interval", share.as_percent)
                for name, share in self.coverage.items()
            ),
        ]


def summarise(scenario: Scenario, cohort: Sequence[Arms]) -> CohortSummary:
    def column(arm: str, figure: str) -> list[float]:
        return [getattr(getattr(patient, arm), figure) for patient in cohort]

    def planner_over(arm: str, figure: str) -> Ratio:
        return Ratio.of(column("planner", figure), column(arm, figure))

    def means(arm: str) -> ArmMeans:
        return ArmMeans(**{f: round(np.mean(column(arm, f)), 3) for f in ArmMeans.model_fields})

    def coverage(name: str) -> Ratio:
        hits = [patient.planner.covered[name] for patient in cohort]
        return Ratio.of(list(map(sum, hits)), list(map(len, hits)))

    return CohortSummary(
        scenario=scenario,
        patients=len(cohort),
        arms={arm: means(arm) for arm in ARM_NAMES},
        cost_over_perfect_knowledge=planner_over("perfect_knowledge", "cost"),
        cost_over_quarterly_visits=planner_over("quarterly_visits", "cost"),
        injections_over_quarterly_visits=planner_over("quarterly_visits", "injections"),
        days_below_over_quarterly_visits=planner_over("quarterly_visits", "days_below"),
        coverage={name: coverage(name) for name in COVERED_NAMES},
    )
