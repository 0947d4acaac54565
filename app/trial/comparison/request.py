"""A comparison's request: all that its result depends on. It holds nothing of any real patient."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.errors import FieldValueError
from app.planning.fields import CalendarDate, Input, Label, limited
from app.planning.parameters import ModelName, Population, require_effect_for_each_slot
from app.planning.request import Objective, Protocol
from app.tasks.kinds import MAX_PIECES
from app.trial.design import population_of
from app.trial.scenarios import Scenario
from solver.model import YEAR

LETTERS = "ABCD"
"""They name the arms, in order."""
QUARTERLY = "quarterly_visits"
MAX_PATIENTS = 1_000

_WEIGHT_FACTORS = {1: [1.0], 3: [1 / 9, 1.0, 9.0], 5: [1 / 9, 1 / 3, 1.0, 3.0, 9.0]}
_DAYS_PER_INJECTION = (0.1, 10_000)


class Settings(Input):
    """One arm: a study's settings."""

    name: Label = ""
    model: ModelName = "paper"
    protocol: Protocol = Protocol()
    objective: Objective = Objective()
    population: Population = Population()
    """What this arm's planner believes."""

    @model_validator(mode="after")
    def _has_an_effect_for_each_slot(self) -> Self:
        slots = self.protocol.injections_per_cycle
        require_effect_for_each_slot(self.population.beta, slots, "population.beta")
        return self


class Choices(Input):
    """What is chosen for all arms."""

    truth: Literal["population"] | Scenario = "population"
    """Where the patients come from: the study's population, or a scenario."""
    patients: Annotated[int, *limited(2, MAX_PATIENTS)] = 50
    seed: Annotated[int, *limited(0, 2**32 - 1)] = 0
    """Fixes the patients and their luck."""
    ki67: Annotated[bool, Field(strict=True)] = True
    """Whether Ki67⁺ cells are measured with each count."""
    trade_off_points: Literal[1, 3, 5] = 3
    """At how many values of `days_per_injection` each arm is simulated, its own among them."""


class ComparisonRequest(Choices):
    arms: Annotated[list[Settings], Field(min_length=1, max_length=len(LETTERS))]
    """The first also gives the quarterly rule its protocol, and all arms their threshold for
    days below."""
    population: Population
    """The study's, with its model's defaults filled in."""
    start_date: CalendarDate
    """Patients begin on the first clinic date from this one."""

    @property
    def source(self) -> Scenario | Population:
        return self.truth if isinstance(self.truth, Scenario) else self.population

    @property
    def threshold(self) -> float:
        return self.arms[0].protocol.threshold

    @property
    def horizon_days(self) -> int:
        return self.arms[0].protocol.horizon_days

    def weights(self, arm: Settings) -> list[float]:
        """The values of `days_per_injection` at which an arm is simulated, ascending."""
        own, (low, high) = arm.objective.days_per_injection, _DAYS_PER_INJECTION
        moved = (own * factor for factor in _WEIGHT_FACTORS[self.trade_off_points] if factor != 1)
        return sorted({own, *(min(max(float(f"{days:.2g}"), low), high) for days in moved)})

    @property
    def courses(self) -> int:
        """How many times a patient is followed, in all."""
        return self.patients * (1 + sum(len(self.weights(arm)) for arm in self.arms))

    @property
    def estimated_seconds(self) -> int:
        """Of one core."""
        years = self.horizon_days / YEAR
        # Measured. The paper's model solves to the horizon at each count, so its time grows faster.
        seconds = {"extended": 0.45 * years, "paper": 4.4 * years**1.5}
        each: float = sum(seconds[arm.model] * len(self.weights(arm)) for arm in self.arms)
        return round(self.patients * each)

    @model_validator(mode="after")
    def _compares_like_with_like(self) -> Self:
        effects = len(population_of(self.source).beta)
        for index, arm in enumerate(self.arms):
            if arm.protocol.horizon_days != self.horizon_days:
                raise FieldValueError(
                    f"arms.{index}.protocol.horizon_days",
                    f"Must be {self.horizon_days:,}, as in the first arm: "
                    "totals over different times cannot be compared.",
                )
            if arm.protocol.injections_per_cycle > effects:
                raise FieldValueError(
                    f"arms.{index}.protocol.injections_per_cycle",
                    f"The patients' population has no effect (beta) for injection {effects + 1} "
                    "of a cycle. Add one to it, or draw the patients from a scenario.",
                )
        return self

    @model_validator(mode="after")
    def _is_within_limit(self) -> Self:
        if self.courses > MAX_PIECES:
            raise FieldValueError(
                "patients",
                f"At most {MAX_PIECES * self.patients // self.courses:,} with these arms and "
                f"trade-off points: the limit is {MAX_PIECES:,} simulated courses in all.",
            )
        return self
