"""Truths for virtual trials: the ways in which simulated patients depart from the paper's model."""

from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True)
class Truth:
    description: str
    mu_r_factor: float = 1.0
    survival: float = 0.0
    """The fall of log μ_R after 10 µg/kg. It grows with the dose's fourth root."""
    survival_sd: float = 0.0
    response_sd: float = 0.0
    later_strength: float = 1.0
    """The factor on the response in every cycle after the first."""
    waning: float = 0.0
    loss_risk: float = 0.0
    drift: float = 0.0
    has_ki67: bool = True


class Scenario(StrEnum):
    AS_MODELLED = "as-modelled"
    FASTER_DEATH = "faster-death"
    SLOWER_DEATH = "slower-death"
    WANING = "waning"
    PAPER = "paper"
    TRIALS = "trials"
    LOST = "lost"
    MIXED = "mixed"

    @property
    def truth(self) -> Truth:
        return _TRUTHS[self]

    @property
    def description(self) -> str:
        return self.truth.description


DEFAULT_SCENARIOS = tuple(Scenario)[:4]

_PAPER = Truth("Patients follow the paper's model")
_TRUTHS = {
    Scenario.AS_MODELLED: _PAPER,
    Scenario.FASTER_DEATH: Truth("Resting cells die 2% faster", mu_r_factor=1.02),
    Scenario.SLOWER_DEATH: Truth("Resting cells die 2% slower", mu_r_factor=0.98),
    Scenario.WANING: Truth("Each cycle is 15% weaker than the last", waning=0.15),
    Scenario.PAPER: _PAPER,
    Scenario.TRIALS: Truth("IL-7 also helps cells survive, as trials suggest", survival=0.05),
    Scenario.LOST: Truth(
        "As in trials, but each later cycle may lose the response", survival=0.05, loss_risk=0.15
    ),
    Scenario.MIXED: Truth(
        "Patients differ in every way, drift, and have no Ki67 counts",
        survival=0.04,
        survival_sd=0.02,
        response_sd=0.2,
        later_strength=0.85,
        loss_risk=0.05,
        drift=0.2,
        has_ki67=False,
    ),
}
