"""The ways in which simulated patients may depart from the planner's model."""

from enum import StrEnum


class Scenario(StrEnum):
    AS_MODELLED = "as-modelled"
    FASTER_DEATH = "faster-death"
    SLOWER_DEATH = "slower-death"
    WANING = "waning"

    @property
    def description(self) -> str:
        return {
            Scenario.AS_MODELLED: "Patients follow the model",
            Scenario.FASTER_DEATH: "Resting cells die 2% faster",
            Scenario.SLOWER_DEATH: "Resting cells die 2% slower",
            Scenario.WANING: "Each cycle is 15% weaker than the last",
        }[self]

    @property
    def mu_r_factor(self) -> float:
        return {Scenario.FASTER_DEATH: 1.02, Scenario.SLOWER_DEATH: 0.98}.get(self, 1.0)

    @property
    def waning(self) -> float:
        return 0.15 if self is Scenario.WANING else 0.0
