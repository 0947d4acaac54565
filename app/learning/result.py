"""A fit's result, as stored, as the API returns it and as `il7 fit --json` prints it."""

from typing import Literal

from app.learning.scores import Score, Share
from app.planning.parameters import ModelName, Population
from app.planning.result import Interval, Output
from solver.population import EnrolmentRule


class FittedValue(Interval):
    """A value of the population, with its 90% interval."""

    label: str
    unit: str
    before: float
    """The value when the fit began, to which it shrinks."""
    learnt: float
    """From 0, when the records say nothing of it, to 1, when they alone decide it."""
    is_told: bool
    """Whether it rests more on the records than on `before`."""
    is_held: bool = False
    """Whether it was left at `before`, because the records cannot determine it."""
    conflict: Literal["higher", "lower"] | None = None
    """Where the records put it, if they contradict `before`."""


class TypicalForecast(Output):
    """CD4 of a typical new patient after one cycle, under the population before and after a fit."""

    baseline: float
    doses: list[float]
    weeks: list[int]
    before: list[Interval]
    fitted: list[Interval]


class Percentile(Output):
    """One percentile of the counts, over time, and where 90% of simulated studies have it."""

    percent: int
    observed: list[float]
    p05: list[float]
    p95: list[float]


class PredictiveCheck(Output):
    """CD4 counts in spans of study days, corrected for the injections that each patient had."""

    day: list[float]
    counts: list[int]
    percentiles: list[Percentile]
    inside: list[int]
    """For each span, how many of its observed points lie in their band. About 9 in 10 should."""
    forecast_from: float | None
    """From this span on, counts are simulated given each patient's earlier ones, because those
    decided who had another cycle. Before it, the simulated patients are new."""


class HeldOut(Output):
    """Forecasts of each next count, for patients whom the fit had not seen."""

    before: Score
    fitted: Score
    gain: Share
    """The share by which the fit lowers the interval score."""
    summary: str
    observed: list[float]
    predicted: list[float]
    """An even sample of the counts, and the fit's forecasts of them."""


class FitResult(Output):
    population: Population
    """The fitted population, as a plan request or a study takes it."""
    intervals: dict[str, FittedValue]
    model: ModelName
    present: Population
    """What the fit began from."""
    patients: int
    counts: int
    injections: int
    excluded: dict[str, list[str]] = {}
    """The subject ids of the patients who were left out, by the reason."""
    enrolment: EnrolmentRule
    """What seems to have had to be 100 to 400: nothing, the true baseline, or the first count."""
    converged: bool
    shows_no_response: bool = False
    """Whether the counts fit as well without any effect of IL-7. Such a fit cannot be adopted."""
    conflicts: list[str] = []
    """Where the records contradict the starting values, in words. Read these first."""
    typical: TypicalForecast | None = None
    """Null in a fit that an earlier version made."""
    untold: list[str]
    """What the records could not tell, in words."""
    notes: list[str]
    predictive_check: PredictiveCheck | None
    held_out: HeldOut | None
    """Null unless checks were asked for and two patients have two counts each."""
