"""What is believed of a patient before any count."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from solver.model.basics import require
from solver.model.parameters import RATE_COLUMNS, Parameters, State

LOST_STRENGTH = 0.1
"""What is left of a response that is lost."""
HIGHEST_SURVIVAL = 0.08
"""Past this, a patient whose cells divide fast would have no equilibrium under treatment."""


@dataclass(frozen=True, kw_only=True)
class Variation:
    """How the extended model's patients differ, and change. Each default turns its part off.

    Args:
        survival_sd: Of the survival effect, which is held from 0 to 0.08 (or its median, if more).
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
    """Log-normal parameters. Those without a log-SD are known.

    Args:
        medians: The typical patient.
        log_sd: By the name of a rate in `Parameters`. One factor scales all of `beta`.
        error_sd: Of a count's fourth root.
        initial: The state until the first injection. Default: the equilibrium.
        variation: The extended model's spreads. Default: none, as in the paper.

    >>> Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25, "rho": 0.5}).random
    ['lambda_', 'rho']
    """

    medians: Parameters
    log_sd: Mapping[str, float] = field(default_factory=dict)
    error_sd: float = 0.28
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
        """Whether the patient's rates change over time, so that the record must be filtered."""
        return self.medians.survival > 0 or self.variation != Variation()
