"""The population: the one definition that the planner, the fit and virtual patients share.

Patient i has production λᵢ(t), other rates θᵢ, a survival effect sᵢ, and in cycle k a factor rᵢₖ on
every slot's β. The cells follow the flow of `solver.model`.

    log λᵢ(0), log θᵢ ~ N(log median, log_sd²)
    log λᵢ(t)  takes a random walk, whose SD over a year is log-normal(drift, drift_log_sd)
    sᵢ         ~ N(survival, survival_sd²), clipped to the range from 0 to `most_survival`
    log rᵢₖ    = N(0, response_sd²)ᵢ + N(0, cycle_sd²)ᵢₖ + (k − 1) log(1 − wᵢ) + log 0.1 once lost
    wᵢ         ~ U(0, most_waning) in waning_share of the patients, and 0 in the others
    count^¼    ~ N(cells^¼, error_sd²)

A response is lost with probability loss_risk in each later cycle, and a third of that in the first.
An effect ends early at rate η. The paper's model has only the first line and the last.

So that one wrong count cannot drag an estimate, every likelihood also allows a share of the counts
to be wild. That is a safeguard and not a belief about laboratories: no simulated count is wild.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from solver.model.basics import require
from solver.model.parameter_table import COUNT_ERROR
from solver.model.parameters import RATE_COLUMNS, Parameters, State

LOST_STRENGTH = 0.1
"""The share of a response that remains once it is lost."""
FIRST_CYCLE_RISK = 1 / 3
"""The risk of loss in the first cycle, relative to a later one: a few patients never respond."""
HIGHEST_SURVIVAL = 0.08
"""Past this, a patient whose cells divide fast would have no equilibrium under treatment."""
WILD_SHARE = 0.05
WILD_ROOT_DENSITY = 1 / 9
"""A wild count's fourth root is uniform from 1 to 10."""
WILD_DENSITY = round(
    WILD_SHARE * WILD_ROOT_DENSITY * COUNT_ERROR.default * math.sqrt(2 * math.pi), 3
)
"""The density of wild counts, relative to the peak density of a sound one with the usual error."""


def most_survival(median: float) -> float:
    """Return the highest survival effect that a patient can have."""
    return max(HIGHEST_SURVIVAL, median)


@dataclass(frozen=True, kw_only=True)
class Variation:
    """How the extended model's patients differ, and change. Each default turns its part off.

    Args:
        survival_sd: The SD of the survival effect between patients.
        response_sd: The log-SD between patients of one factor on all of β.
        cycle_sd: The log-SD of a further factor, drawn anew for each cycle.
        waning_share: The share of patients whose response falls in every later cycle.
        most_waning: Their fall is uniform from 0 to this.
        loss_risk: The chance in each later cycle that the response falls to a tenth for good.
            In the first cycle it is a third of this.
        drift: The median patient's SD over a year of a random walk in log λ.
        drift_log_sd: The spread of that pace between patients.

    >>> Variation(response_sd=0.15, loss_risk=0.03).drift
    0.0
    """

    survival_sd: float = 0.0
    response_sd: float = 0.0
    cycle_sd: float = 0.0
    waning_share: float = 0.0
    most_waning: float = 0.0
    loss_risk: float = 0.0
    drift: float = 0.0
    drift_log_sd: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            require(0 <= value < math.inf, f"{name} must be finite and not negative")
        require(max(self.waning_share, self.loss_risk) <= 1, "a share or risk must be at most 1")
        require(self.most_waning < 1, "most_waning must be below 1")


@dataclass(frozen=True)
class Prior:
    """A population with log-normal rates. A rate without a log-SD is the same in everyone.

    Args:
        medians: The typical patient.
        log_sd: By the name of a rate in `Parameters`. One factor scales all of `beta`.
        error_sd: The SD of a count's fourth root.
        initial: The state until the first injection. Default: the equilibrium.
        variation: The extended model's spreads. Default: none, as in the paper.

    >>> Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25, "rho": 0.5}).random
    ['lambda_', 'rho']
    """

    medians: Parameters
    log_sd: Mapping[str, float] = field(default_factory=dict)
    error_sd: float = COUNT_ERROR.default
    initial: State | None = None
    variation: Variation = Variation()

    def __post_init__(self) -> None:
        if not self.log_sd.keys() <= RATE_COLUMNS.keys():
            raise ValueError(f"log_sd may name only {', '.join(RATE_COLUMNS)}")
        if not all(0 <= sd < math.inf for sd in self.log_sd.values()) or not self.error_sd > 0:
            raise ValueError("log_sd must not be negative, and error_sd must be positive")
        require(self.medians.strengths == (1.0,), "strengths are estimated: leave them out")

    @property
    def random(self) -> list[str]:
        return [name for name in RATE_COLUMNS if self.log_sd.get(name, 0) > 0]

    @property
    def changes(self) -> bool:
        """Return whether the rates change over time, so that the record must be filtered."""
        return self.medians.survival > 0 or self.variation != Variation()
