"""A comparison's request: all that its result depends on. It holds nothing of any real patient."""

import math
import operator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

import solver
from app.errors import FieldValueError
from app.planning.fields import CalendarDate, Cd4, Dose, Input, Label, limited
from app.planning.parameters import LogSds, ModelName, Population
from app.planning.request import Objective, StudySettings
from app.tasks.kinds import MAX_PIECES
from app.trial.patient import CALENDAR, POPULATION, PROTOCOL, population_of
from app.trial.scenarios import Scenario
from solver.model import YEAR

LETTERS = "ABCD"
"""They name the arms, in order."""
QUARTERLY, BEST_RULE, PERFECT_KNOWLEDGE = "quarterly_visits", "best_rule", "perfect_knowledge"
MAX_PATIENTS = 1_000
TUNING_PATIENTS = 1_000
"""The best rule is chosen on this many other patients."""

_WEIGHT_FACTORS = {1: [1.0], 3: [1 / 9, 1.0, 9.0], 5: [1 / 9, 1 / 3, 1.0, 3.0, 9.0]}
_DAYS_PER_INJECTION = (0.1, 10_000)


class Run(NamedTuple):
    """One way to treat every patient: an arm and, for the planner, the weight of an injection."""

    arm: str
    days_per_injection: float | None


class SimpleRule(Input):
    """A rule that needs no software. It acts on counts, within the limits of its arm's protocol."""

    every_days: Annotated[int, *limited(7, 365, "days")]
    """The time from one count to the next."""
    inject_below: Annotated[tuple[Cd4, ...], Field(min_length=1, max_length=3)]
    """One injection is given for each level that the count is under, a week apart."""
    dose: Dose
    """The dose in µg/kg. It must be one of the protocol's doses."""
    first_injections: Annotated[int, *limited(1, 3)] | None = None
    """The injections at the first visit, whatever the count. Null: as the count says."""
    stop_below: Cd4 | None = None
    """Injections end for good once two cycles in a row are followed by a count under this."""


class ArmSettings(StudySettings):
    """One arm: a study's settings, followed by the planner or by a simple rule.

    Its population is what its planner assumes.
    """

    model_config = ConfigDict(title="Settings")

    name: Label = ""
    rule: SimpleRule | None = Field(None, exclude_if=operator.not_)

    @model_validator(mode="after")
    def _rule_is_within_protocol(self) -> Self:
        if not (rule := self.rule):
            return self
        if rule.dose not in self.protocol.doses:
            doses = " or ".join(f"{dose:g}" for dose in self.protocol.doses)
            raise FieldValueError("rule.dose", f"Must be a dose of this protocol: {doses} µg/kg.")
        most = self.protocol.injections_per_cycle
        asked = {"inject_below": len(rule.inject_below), "first_injections": rule.first_injections}
        for name, injections in asked.items():
            if (injections or 0) > most:
                message = f"This gives {injections} injections in a cycle. The limit is {most}."
                raise FieldValueError(f"rule.{name}", message)
        return self


class TrialDesign(Input):
    """What is chosen for all arms."""

    truth: Literal["population"] | Scenario = "population"
    """Where the patients come from: the study's population, or a scenario."""
    patients: Annotated[int, *limited(2, MAX_PATIENTS)] = 50
    seed: Annotated[int, *limited(0, 2**32 - 1)] = 0
    """Fixes the patients and their luck."""
    ki67: Annotated[bool, Field(strict=True)] = True
    """Whether Ki67⁺ cells are measured with each count."""
    trade_off_points: Literal[1, 3, 5] = 3
    """The values of `days_per_injection` at which each arm is simulated, its own among them."""
    best_rule: Annotated[bool, Field(strict=True)] = False
    """Whether to find the best simple rule for the first arm's settings, and add it as an arm."""


class ComparisonRequest(TrialDesign):
    arms: Annotated[list[ArmSettings], Field(min_length=1, max_length=len(LETTERS))]
    """The first gives the quarterly rule and the best rule their protocol. Its threshold and
    objective judge all arms."""
    population: Population
    """The study's, with its model's defaults filled in."""
    start_date: CalendarDate
    """Patients begin on the first clinic date from this one."""

    @property
    def source(self) -> Scenario | Population:
        slots = max(arm.protocol.injections_per_cycle for arm in self.arms)
        return self.population.with_effects(slots) if self.truth == "population" else self.truth

    @property
    def threshold(self) -> float:
        return self.arms[0].protocol.threshold

    @property
    def horizon_days(self) -> int:
        return self.arms[0].protocol.horizon_days

    @property
    def yardstick(self) -> StudySettings:
        """Return the settings by which the burden of every arm is counted."""
        return self.arms[0].with_defaults()

    @property
    def objective(self) -> solver.Objective:
        return solver.Objective(**self.yardstick.objective.model_dump())

    def settings_of(self, name: str) -> ArmSettings:
        """Return an arm's settings. An arm without a letter has those of the first."""
        return self.arms[max(LETTERS.find(name), 0)]

    @property
    def runs(self) -> list[Run]:
        """List the ways in which each patient is treated, apart from the best rule."""
        lettered = zip(LETTERS, self.arms, strict=False)
        runs = [Run(letter, weight) for letter, arm in lettered for weight in self._weights(arm)]
        return [*runs, Run(QUARTERLY, None)]

    def _weights(self, arm: ArmSettings) -> list[float] | list[None]:
        own, (low, high) = arm.objective.days_per_injection, _DAYS_PER_INJECTION
        moved = (own * factor for factor in _WEIGHT_FACTORS[self.trade_off_points] if factor != 1)
        weights = {own, *(min(max(float(f"{days:.2g}"), low), high) for days in moved)}
        return [None] if arm.rule else sorted(weights)

    @property
    def estimated_seconds(self) -> int:
        """Return the time that one core needs."""
        years = self.horizon_days / YEAR
        # Measured. The paper's model solves to the horizon at each count, so its time grows faster.
        seconds = {"extended": 0.45 * years, "paper": 4.4 * years**1.5}
        each: float = sum(
            seconds[self.settings_of(name).model] if weight else 0.01 for name, weight in self.runs
        )
        return math.ceil(self.patients * each + 4 * years * self.best_rule)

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
        if self.patients * len(self.runs) > MAX_PIECES:
            raise FieldValueError(
                "patients",
                f"At most {MAX_PIECES // len(self.runs):,} with these arms and "
                f"trade-off points: the limit is {MAX_PIECES:,} simulated courses in all.",
            )
        return self


class PlannerTest(ComparisonRequest):
    """A test of the planner itself, beside perfect knowledge. Only the command makes one."""

    patients: int = 200
    seed: int = 0

    @classmethod
    def of(cls, model: ModelName, log_sd: LogSds, **design: Any) -> Self:
        """Return a test under the built-in protocol. The planner assumes `log_sd`."""
        assumed = POPULATION.model_copy(update={"log_sd": log_sd})
        arms = [ArmSettings(model=model, protocol=PROTOCOL, population=assumed)]
        shared = {"population": POPULATION, "start_date": CALENDAR.day_one, "trade_off_points": 1}
        return cls.model_validate({"arms": arms} | shared | design)

    @property
    def yardstick(self) -> StudySettings:
        """Count the paper's cost, to which the extended model adds that of visits."""
        unweighted = {"objective": Objective(shortfall_weight=0)}
        return self.arms[0].model_copy(update=unweighted).with_defaults()

    @property
    def runs(self) -> list[Run]:
        return [*super().runs, Run(PERFECT_KNOWLEDGE, None)]

    @model_validator(mode="after")
    def _is_within_limit(self) -> Self:
        return self  # The limit is on what a queue stores.
