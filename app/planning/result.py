"""A plan's result, as stored and as the API returns it.

Doses are in µg/kg, counts in cells/µL, and costs in injections: one injection costs 1, and so do
`days_per_injection` days below the threshold.
"""

import datetime as dt
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from app.planning.wording import dose_text, short_date

Action = Literal["inject", "skip", "none"]
CAUTION = "Caution:"
"""Begins the reason of a decision that must not be followed as it stands."""
StepAction = Literal["inject", "skip", "count", "wait", "review", "none"]
Provenance = Literal["published", "calibrated", "assumed", "fitted"]
_NO_DOSE = {"skip": "Skip", "none": "No more injections"}


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, from_attributes=True, use_attribute_docstrings=True)

    @classmethod
    def of_row(cls, row: object, **own: object) -> Self:
        """Build the model from these values, and each other field from the row's attribute."""
        return cls(**{name: getattr(row, name) for name in cls.model_fields.keys() - own}, **own)


class Option(Output):
    """One choice at a decision, with the best play after it."""

    action: Action
    dose: float
    expected_cost: float
    extra_cost: float
    """The burden over the recommended choice's. It can be negative for waiting and for giving no
    more, since the protocol's rule decides that a cycle starts.
    """
    extra_injections: float | None = None
    """This and the next two are simulated means, over the recommended choice's, to the horizon.
    Null without runs."""
    extra_days_below: float | None = None
    extra_visits: float | None = None
    wait_until: dt.date | None = None
    """With `skip`, where a cycle would start: the later date on which it would start instead."""

    @property
    def label(self) -> str:
        if self.wait_until:
            return f"Wait until {short_date(self.wait_until)}"
        return dose_text(self.dose) if self.dose else _NO_DOSE[self.action]


class Flip(Output):
    """A decision of the coming cycle that changes when one parameter moves by 1%."""

    parameter: str
    change_percent: float
    date: dt.date
    day: int
    planned_dose: float
    dose: float
    """0 means skip."""


class Firmness(Output):
    level: Literal["firm", "close", "fragile"]
    """It covers the whole step: whether, when and how much. Close: another choice is nearly as
    good. Fragile: a small change in the counts or the parameters would change it.
    """
    margin: float | None
    """The runner-up's extra cost. Null when there is only one choice."""
    flips: list[Flip]
    summary: str


class NextCount(Output):
    date: dt.date
    reason: str
    cd4_p05: float
    cd4_p95: float
    """The 90% interval of that count, with its measurement error."""


class NextDecision(Output):
    action: Action
    date: dt.date | None = None
    """Null, like the other details of the injection, when the action is `none`."""
    day: int | None = None
    dose: float | None = None
    """0 for `skip`."""
    dose_ug: float | None = None
    """Null without a weight."""
    cycle: int | None = None
    slot: int | None = None
    open_until: dt.date | None = None
    """The last date of a later slot's visit window."""
    summary: str
    """The decision in words. Pages, the PDF and the calendar all show this text."""
    reason: str
    options: list[Option] = []
    """Each dose that may be given. The advised one is first."""
    alternatives: list[Option] = []
    """Where a cycle would start: waiting, and giving no more injections."""
    firmness: Firmness | None = None
    agreement: float | None = None
    """The share of the posterior for which this choice is best. Null when nothing is uncertain."""
    risk_below: float | None = None
    """The probability that CD4 is below the threshold at some time from `as_of` to the date.
    Null when the last counts contradict the model."""
    next_count: NextCount | None = None

    @property
    def choices(self) -> list[Option]:
        return [*self.options, *self.alternatives]


class NextStep(Output):
    """The next thing for a person to do."""

    action: StepAction
    date: dt.date | None
    summary: str
    reason: str = ""
    """Why, for this patient, with each limit that set the date or the dose."""
    withholds: bool = False
    """Whether the decision and the schedule must not be followed until this step is done."""
    provisional: bool = False
    """Whether the decision waits for this count or result, which may change it."""
    doubt: str | None = None
    """Names what a clinician may review and set aside: one count, or one more cycle."""
    dose: float | None = None
    """The dose to give at this visit. Null unless the action is `inject`."""
    takes_count: bool = False
    """Whether blood is drawn for a count at this visit, before any dose."""
    rule: str | None = None
    """The rule that chose this step. Null before solver version 3."""
    limits: list[str] = []
    """The limits that set the step's date or dose."""
    open_until: dt.date | None = None
    """The last date of the visit window, for a cycle's second or third injection."""
    count_stale_on: dt.date | None = None
    """From this date, the last count is too old to advise on."""

    @classmethod
    def to_follow(cls, decision: NextDecision) -> "NextStep":
        """Return the decision itself as a step, unless it comes with a caution."""
        if decision.reason.startswith(CAUTION):
            date = decision.next_count.date if decision.next_count else decision.date
            reason = "The last count is far from what the model expected."
            return cls(
                action="count", date=date, summary="Repeat the count", reason=reason, withholds=True
            )
        return cls(
            action=decision.action,
            date=decision.date,
            summary=decision.summary,
            reason=decision.reason,
        )


class RuleRange(Output):
    cd4_from: float
    cd4_below: float
    dose: float
    """0 means skip."""


class SlotRule(Output):
    """What the policy does at the slot after the next injection, by the CD4 level on that day."""

    date: dt.date
    day: int
    slot: int
    ranges: list[RuleRange]
    summary: str


class ScheduledInjection(Output):
    day: int
    date: dt.date
    cycle: int
    slot: int
    dose: float
    dose_ug: float | None
    predicted_cd4: float
    """The CD4 level just before the dose."""


class GivenInjection(Output):
    day: int
    date: dt.date
    cycle: int
    slot: int
    dose: float
    deviations: list[str]
    """How it departs from the protocol, in words."""


class Outcomes(Output):
    """Means over the simulated courses, from `as_of` (or day 1) to the horizon."""

    cost: float
    cost_sd: float
    full_response_cost: float
    """The cost if every effect lasts its week."""
    mean_cd4: float
    days_below: float
    injections: float
    visits: float | None = None
    """Days at the clinic, for injections and routine counts."""


class Band(Output):
    """Quantiles of the true CD4 level, without the error of a count."""

    day: list[int]
    date: list[dt.date]
    p05: list[float]
    median: list[float]
    p95: list[float]


class Trajectory(Band):
    full_response: list[float]
    """CD4 under the schedule, if every effect lasts its week."""
    scheduled: Band | None = None
    """The spread of CD4 if the schedule is kept to its dates."""

    @property
    def as_scheduled(self) -> Band:
        """Return the band that every chart draws, with the schedule's course as its middle line.

        The median would stay flat through an injection whose date varies by draw.
        """
        band, course = self.scheduled or self, dict(zip(self.day, self.full_response, strict=True))
        middle = [course[day] for day in band.day]
        return Band(day=band.day, date=band.date, p05=band.p05, median=middle, p95=band.p95)


class FittedCount(Output):
    """A CD4 count beside what other counts predict for it, measurement error included.

    In the extended model those are the earlier ones.
    """

    date: dt.date
    day: int
    cd4: float
    predicted: float
    p05: float
    p95: float
    outlier: bool


class Fit(Band):
    counts: list[FittedCount]


class Interval(Output):
    median: float
    p05: float
    p95: float


class ParameterUsed(Output):
    name: str
    """`lambda`, `rho`, `pi`, `mu_r`, `mu_p`, `beta_1` … `beta_3` or `eta`; in the
    extended model also `survival`, `response` and `drift`."""
    label: str
    symbol: str
    unit: str
    value: float
    p05: float | None
    p95: float | None
    population: float
    source: Literal["supplied", "estimated", "population"]
    standing: Provenance
    """Where the population's value comes from."""


class PlanWarning(Output):
    code: str
    message: str


class Method(Output):
    solver_version: str
    seed: int
    runs: int
    """The runs that were asked for."""
    courses: int | None = None
    """The courses played of each strategy. An estimated patient needs fewer than `runs`."""
    standard_error: float | None = None
    """The Monte Carlo error of `simulation.cost`, leaving out that of the posterior's draws."""
    grid_nodes: int | None
    value_error: float | None
    """Relative gap between the value function and a simulation of the same patient."""
    posterior_draws: int | None
    r_hat: float | None
    """Agreement between independent posterior samples; 1 is perfect."""


class PlanResult(Output):
    """With `simulation.runs` 0, what comes of simulation or sensitivity is null or empty."""

    as_of: dt.date
    day_one: dt.date
    horizon_date: dt.date
    threshold: float
    expected_cost: float
    model: Literal["paper", "extended"] = "paper"
    next_step: NextStep | None = None
    """Null only in a result of solver version 1."""
    next_decision: NextDecision
    schedule: list[ScheduledInjection]
    """The injections from `as_of` on, if every effect lasts its week."""
    slot_rule: SlotRule | None
    simulation: Outcomes | None
    comparators: dict[str, Outcomes]
    trajectory: Trajectory | None
    given: list[GivenInjection]
    fit: Fit | None
    estimate: dict[str, Interval] | None
    """The posterior of each estimated parameter."""
    parameters: list[ParameterUsed]
    assumptions: str
    """Which of the values in use are calibrated or assumed, in words."""
    warnings: list[PlanWarning]
    method: Method

    @property
    def step(self) -> NextStep:
        """Return the next step, also of a result that was stored without one."""
        return self.next_step or NextStep.to_follow(self.next_decision)
