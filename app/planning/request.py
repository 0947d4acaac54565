"""A plan request: all that a result depends on."""

import datetime as dt
import operator
from functools import partial
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from app.errors import FieldValueError, InvalidInput
from app.planning.fields import (
    MAX_CD4,
    MAX_HISTORY_ROWS,
    CalendarDate,
    Cd4,
    Cells,
    Dose,
    Input,
    Label,
    Setting,
    WeightKg,
    limited,
)
from app.planning.parameters import (
    EFFECTS,
    ModelName,
    Parameters,
    Population,
    require_effect_for_each_slot,
    require_within_model,
    with_defaults,
)

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
PERIOD_DAYS = (28, 1461)
"""The shortest and longest plan, or period of a cycle limit."""


class Initial(Input):
    """The cells on day 1, per µL."""

    resting: Cells
    proliferating: Cells

    @model_validator(mode="after")
    def _is_a_count(self) -> Self:
        if not 1 <= self.resting + self.proliferating <= MAX_CD4:
            raise FieldValueError(
                "resting", f"The two counts must add up to between 1 and {MAX_CD4:,} cells/µL."
            )
        return self


class CycleLimit(Input):
    """At most so many cycles may start in any so many days."""

    cycles: int = Setting("", "at most", "cycles", (1, 12), "count").field(...)
    days: int = Setting("", "in any", "days", PERIOD_DAYS, "duration").field(...)


_SLOTS = {1: "1", 2: "Up to 2, a week apart", 3: "Up to 3, a week apart"}
_MODELS = {"extended": "Extended", "paper": "The paper’s"}
_protocol, _limit, _weight = (partial(Setting, name) for name in ("protocol", "limits", "weights"))


class Protocol(Input):
    threshold: float = _protocol("Threshold", "cells/µL", (100, 1500), "count").field(500.0)
    """The plan aims to keep the CD4 count above this."""
    injections_per_cycle: int = _protocol(
        "Injections in a cycle", "", (1, 3), "choice", options=_SLOTS
    ).field(2)
    """The plan may skip any injection of a cycle except the first. The paper gives no effect for
    a third injection, so that value is assumed unless you give your own."""
    min_cycle_gap_days: int = _protocol(
        "Shortest time between cycles", "days", (28, 365), "duration"
    ).field(70)
    """It is counted from the start of one cycle to the start of the next."""
    horizon_days: int = _protocol("Length of the plan", "days", PERIOD_DAYS, "duration").field(365)
    """It is counted from the first injection."""
    doses: list[Dose] = _protocol("Doses allowed", "µg/kg", kind="doses").field(
        [10.0, 20.0], min_length=1, max_length=6
    )
    """The plan chooses among these doses, in µg/kg."""
    clinic_weekdays: list[Weekday] | None = _protocol(
        "Clinic days", kind="weekdays", empty="Any day"
    ).field(None, min_length=1, max_length=7)
    """The clinic injects on these days. If none is given, it injects on any day."""
    cycle_limits: list[CycleLimit] = _limit("Cycle limit", kind="rows").field([], max_length=4)
    max_cd4: float | None = _limit(
        "No injection above", "cells/µL", (100, MAX_CD4), "count", "No limit"
    ).field(None)
    """A count above this stops injections for 28 days, or until a lower count."""
    visit_window_days: int = _limit("Visit window", "days", (0, 6), "count").field(2)
    """A second or third injection may be this many days late. After that, it is missed."""
    result_delay_days: int = _limit("Wait for a CD4 result", "days", (0, 21), "count").field(0)
    """The laboratory needs this many days. The plan asks for counts that much earlier."""
    closed_dates: list[CalendarDate] = _limit("Closed dates", kind="dates").field(
        [], max_length=2_000
    )
    """No injection is planned on these dates, at any site."""
    dose_checks: list[Label] = Setting("checks", "Checks before a dose", kind="lines").field(
        [], max_length=12
    )
    """The person who gives a dose confirms each of these short texts first."""
    start_risk: float = _weight("Risk that starts a cycle", "", (0.01, 0.99), "percent").field(0.1)
    """A cycle starts when CD4 is this likely to be at or below the threshold."""

    @field_validator("doses")
    @classmethod
    def _ascending(cls, doses: list[float]) -> list[float]:
        if len(set(doses)) < len(doses):
            raise ValueError("List each dose once.")
        return sorted(doses)

    @field_validator("dose_checks")
    @classmethod
    def _are_distinct(cls, checks: list[str]) -> list[str]:
        if not all(map(str.strip, checks)):
            raise ValueError("A check must not be empty.")
        return list(dict.fromkeys(map(str.strip, checks)))

    @field_validator("closed_dates")
    @classmethod
    def _in_order(cls, dates: list[dt.date]) -> list[dt.date]:
        return sorted(set(dates))

    @model_validator(mode="after")
    def _ceiling_is_above_threshold(self) -> Self:
        if self.max_cd4 is not None and self.max_cd4 <= self.threshold:
            raise FieldValueError(
                "max_cd4", f"Must be above the threshold of {self.threshold:,g} cells/µL."
            )
        return self


class EarlierProtocol(Input):
    """A protocol that was since amended. It judges the injections of its own time."""

    until: CalendarDate
    """The last date on which it was in force."""
    protocol: Protocol


class Absence(Input):
    """Dates on which the patient is away, both included."""

    first: CalendarDate
    last: CalendarDate

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.last < self.first:
            raise FieldValueError("last", "Must not be before the first date.")
        return self


class Objective(Input):
    days_per_injection: float = Setting(
        "trade_off", "Burden of one injection", "days below", (0.1, 10_000)
    ).field(30.0)
    """One injection counts as much as this many days below the threshold. With fewer days, the
    plan injects more."""
    dose_penalty: float = _weight("Extra burden of a higher dose", "per µg/kg", (0, 10)).field(0.0)
    """At 0, a high dose is no more burden than a low dose."""
    discount: float = _weight("Discount on later burden", "a day", (0, 0.1)).field(0.001)
    """Later burden counts less. At 0.001, a day next year counts 69% as much as today."""
    shortfall_weight: float | None = _weight("Extra burden of a low CD4", "", (0, 100)).field(None)
    """At 1, a day at half the threshold counts as 1.7 days below it. If it is not given, it is 1 in
    the extended model and 0 in the paper's."""
    visit_cost: float | None = _weight("Burden of one visit", "injections", (0, 10)).field(None)
    """If it is not given, it is 0.1 in the extended model and 0 in the paper's."""

    def for_model(self, model: ModelName) -> Self:
        """Return a copy with the model's default for each value that is not set."""
        return with_defaults(self, model, {"shortfall_weight": 1.0, "visit_cost": 0.1})


class StudySettings(Input):
    """What all the patients of a study share. A plan request holds the same four parts."""

    model: ModelName = Setting("model", "Model", kind="choice", options=_MODELS).field("paper")
    """The extended model adds longer cell survival, a response that changes, and a drifting
    baseline. It is calibrated to published averages, not to any patient's data."""
    protocol: Protocol = Protocol()
    objective: Objective = Objective()
    population: Population = Population()

    @model_validator(mode="after")
    def _has_an_effect_for_each_slot(self) -> Self:
        self._complete_effects(self.protocol.injections_per_cycle)
        return self

    def with_defaults(self) -> Self:
        """Return a copy with the model's default for each value that is not set."""
        objective = self.objective.for_model(self.model)
        population = self.population.for_model(self.model)
        return self.model_copy(update={"objective": objective, "population": population})

    def _complete_effects(self, slots: int) -> None:
        """Store the assumed third effect, so that it outlives an amendment to fewer slots."""
        object.__setattr__(self, "population", self.population.with_effects(slots))
        require_effect_for_each_slot(self.population.beta, slots, "population.beta")


class Simulation(Input):
    runs: Annotated[int, *limited(0, 200_000)] = 10_000
    """Simulated courses of each strategy. 0 gives only the optimum, decision and schedule."""
    seed: Annotated[int, *limited(0, 2**32 - 1)] = 0


class Measurement(Input):
    """A blood count. On the date of an injection it is taken to be before the dose."""

    date: CalendarDate
    cd4: Cd4 | None = None
    """CD4 cells per µL."""
    ki67_count: Cells | None = None
    """Ki67⁺ (proliferating) CD4 cells per µL."""

    @model_validator(mode="after")
    def _has_a_result(self) -> Self:
        if self.cd4 is None and self.ki67_count is None:
            raise FieldValueError("cd4", "Give a CD4 count, a Ki67⁺ count or both.")
        if self.cd4 is not None and (self.ki67_count or 0) > self.cd4:
            raise FieldValueError("ki67_count", "Ki67⁺ cells are part of CD4, so cannot exceed it.")
        return self


class Injection(Input):
    date: CalendarDate
    dose: Dose
    """µg/kg."""


class History(Input):
    """What was measured and given. The order of the rows has no effect on the plan."""

    measurements: Annotated[list[Measurement], Field(max_length=MAX_HISTORY_ROWS)] = []
    injections: Annotated[list[Injection], Field(max_length=MAX_HISTORY_ROWS)] = []
    skipped: list[CalendarDate] = Field([], max_length=MAX_HISTORY_ROWS, exclude_if=operator.not_)
    """A date in the window of each slot that was passed over on purpose, so is not missed."""
    pending: list[CalendarDate] = Field([], max_length=MAX_HISTORY_ROWS, exclude_if=operator.not_)
    """The dates of blood samples whose results have not come back."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.measurements) + len(self.injections) > MAX_HISTORY_ROWS:
            raise FieldValueError("measurements", f"At most {MAX_HISTORY_ROWS:,} rows in all.")
        seen: set[dt.date] = set()
        for index, injection in enumerate(self.injections):
            if injection.date in seen:
                raise FieldValueError(
                    f"injections.{index}.date",
                    f"Two injections on {injection.date}. Keep the one that was given.",
                )
            seen.add(injection.date)
        return self


class PlanRequest(StudySettings):
    """All that one plan depends on."""

    label: Label = ""
    start_date: CalendarDate | None = None
    """The earliest date for the first injection, if none is recorded. Default: today."""
    as_of: CalendarDate | None = None
    """The date to plan from. Default: today with a history, or else `start_date`."""
    weight_kg: WeightKg | None = None
    """Turns µg/kg into µg. Never assumed: without it, no total dose is shown."""
    weight_date: CalendarDate | None = None
    """When that weight was taken. An old one gets a warning."""
    max_dose: Dose | None = None
    """This patient's cap, in µg/kg. No higher dose is advised."""
    absences: Annotated[list[Absence], Field(max_length=200)] = []
    parameters: Parameters = Parameters()
    initial: Initial | None = None
    """Default: the resting equilibrium."""
    earlier_protocols: Annotated[list[EarlierProtocol], Field(max_length=200)] = []
    simulation: Simulation = Simulation()
    history: History = History()
    on_hold: Annotated[bool, Field(strict=True)] = False
    """A patient on hold gets a forecast, but no advice to inject."""
    reviewed: Annotated[list[Label], Field(max_length=MAX_HISTORY_ROWS)] = []
    """The `doubt` of each next step that a clinician has reviewed, and chosen to go on despite."""

    @property
    def needs_estimate(self) -> bool:
        return self.parameters.lambda_ is None or self.parameters.rho is None

    @property
    def doses_within_cap(self) -> list[float]:
        return [float(dose) for dose in self.protocol.doses if dose <= (self.max_dose or dose)]

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        if self.needs_estimate and not any(m.cd4 for m in self.history.measurements):
            raise FieldValueError(
                "parameters.lambda" if self.parameters.lambda_ is None else "parameters.rho",
                "Give both lambda and rho, or at least one CD4 count to estimate them from.",
            )
        if self.needs_estimate and self.initial:
            raise FieldValueError(
                "initial", "Leave this out: with lambda or rho estimated, the counts set the state."
            )
        require_within_model(self.population.overridden_by(self.parameters), "parameters.")
        return self

    def _complete_effects(self, slots: int) -> None:
        """Give a patient who has two effects of their own the population's third."""
        if (own := self.parameters.beta) is None:
            return super()._complete_effects(slots)
        if len(own) == 2 < slots:
            own = [*own, *(self.population.beta[2:] or [EFFECTS[2].default])]
            object.__setattr__(self, "parameters", self.parameters.model_copy(update={"beta": own}))
        return require_effect_for_each_slot(own, slots, "parameters.beta")

    def dated(self, today: dt.date) -> Self:
        """Fill in the dates that default to today, so that the result depends on no clock."""
        has_history = bool(self.history.measurements or self.history.injections)
        as_of = self.as_of or (today if has_history else self.start_date or today)
        for kind in ("measurements", "injections"):
            for index, row in enumerate(getattr(self.history, kind)):
                if row.date > as_of:
                    raise InvalidInput.at(
                        f"history.{kind}.{index}.date",
                        f"{row.date} is in the future: the plan is as of {as_of}. "
                        "Correct the date, or set as_of.",
                    )
        return self.model_copy(update={"as_of": as_of, "start_date": self.start_date or as_of})
