"""A plan request: all that a result depends on."""

import datetime as dt
import operator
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
    WeightKg,
    limited,
)
from app.planning.parameters import (
    ModelName,
    Parameters,
    Population,
    require_effect_for_each_slot,
    require_within_model,
    with_defaults,
)

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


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

    cycles: Annotated[int, *limited(1, 12)]
    days: Annotated[int, *limited(28, 1461, "days")]


class Protocol(Input):
    doses: Annotated[list[Dose], Field(min_length=1, max_length=6)] = [10.0, 20.0]
    """The doses on offer, in µg/kg."""
    injections_per_cycle: Annotated[int, *limited(1, 3)] = 2
    """Slots in a cycle, 7 days apart. All but the first may be skipped."""
    min_cycle_gap_days: Annotated[int, *limited(28, 365, "days")] = 70
    """Least time from the start of one cycle to the start of the next."""
    horizon_days: Annotated[int, *limited(28, 1461, "days")] = 365
    """The study day on which the plan ends."""
    threshold: Annotated[float, *limited(100, 1500, "cells/µL")] = 500.0
    """The CD4 count to stay above."""
    start_risk: Annotated[float, *limited(0.01, 0.99)] = 0.1
    """When CD4 is uncertain, a cycle starts once P(CD4 ≤ threshold) reaches this."""
    visit_window_days: Annotated[int, *limited(0, 6, "days")] = 2
    """How long a slot stays open after it is due."""
    clinic_weekdays: Annotated[list[Weekday], Field(min_length=1, max_length=7)] | None = None
    """The days on which the clinic injects. Left out: any day."""
    closed_dates: Annotated[list[CalendarDate], Field(max_length=2_000)] = []
    """Dates on which the clinic is shut."""
    cycle_limits: Annotated[list[CycleLimit], Field(max_length=4)] = []
    max_cd4: Annotated[float, *limited(100, MAX_CD4, "cells/µL")] | None = None
    """No injection while the last count is above this and under 28 days old."""
    result_delay_days: Annotated[int, *limited(0, 21, "days")] = 0
    """How long a count takes to come back."""
    dose_checks: Annotated[list[Label], Field(max_length=12, exclude_if=operator.not_)] = []
    """Short texts, each to be confirmed before a dose."""

    @field_validator("doses")
    @classmethod
    def _ascending(cls, doses: list[float]) -> list[float]:
        if len(set(doses)) < len(doses):
            raise ValueError("List each dose once.")
        return sorted(doses)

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
    days_per_injection: Annotated[float, *limited(0.1, 10_000, "days")] = 30.0
    """The days below the threshold that are as great a burden as one injection."""
    dose_penalty: Annotated[float, *limited(0, 10, "per µg/kg")] = 0.0
    """Extra burden for each µg/kg injected."""
    discount: Annotated[float, *limited(0, 0.1, "a day")] = 0.001
    """α: how fast later burden counts for less, a day."""
    shortfall_weight: Annotated[float, *limited(0, 100)] | None = None
    """The extra burden of a day below the threshold, for each unit of ln(threshold / CD4).
    Null: 1 in the extended model, 0 in the paper's."""
    visit_cost: Annotated[float, *limited(0, 10)] | None = None
    """The burden of a day at the clinic. Null: 0.1 in the extended model, 0 in the paper's."""

    def for_model(self, model: ModelName) -> Self:
        """With the model's default for each value that is not set."""
        return with_defaults(self, model, {"shortfall_weight": 1.0, "visit_cost": 0.1})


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
    skipped: Annotated[
        list[CalendarDate], Field(max_length=MAX_HISTORY_ROWS, exclude_if=operator.not_)
    ] = []
    """A date in the window of each slot that was passed over on purpose, so is not missed."""
    pending: Annotated[
        list[CalendarDate], Field(max_length=MAX_HISTORY_ROWS, exclude_if=operator.not_)
    ] = []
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


class PlanRequest(Input):
    label: Label = ""
    model: ModelName = "paper"
    """`extended` adds survival, changing responses and drift. It sets the other defaults."""
    start_date: CalendarDate | None = None
    """The date of the first injection, unless one is recorded. Default: today."""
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
    population: Population = Population()
    initial: Initial | None = None
    """Default: the resting equilibrium."""
    protocol: Protocol = Protocol()
    earlier_protocols: Annotated[list[EarlierProtocol], Field(max_length=200)] = []
    objective: Objective = Objective()
    simulation: Simulation = Simulation()
    history: History = History()
    on_hold: Annotated[bool, Field(strict=True)] = False
    """A patient on hold gets a forecast, but no advice to inject."""
    reviewed: Annotated[list[Label], Field(max_length=MAX_HISTORY_ROWS)] = []
    """The `doubt` of each next step that a clinician has reviewed, and chosen to go on despite."""

    @property
    def needs_estimate(self) -> bool:
        return self.parameters.lambda_ is None or self.parameters.rho is None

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
        values = self.population.overridden_by(self.parameters)
        require_within_model(values, "parameters.")
        require_effect_for_each_slot(
            values["beta"], self.protocol.injections_per_cycle, "parameters.beta"
        )
        return self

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
