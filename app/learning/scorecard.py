"""Is the model working in this study? Its forecasts against the counts that followed."""

import datetime as dt
from typing import Literal

from app.database import Session
from app.learning.predictions import Prediction, Unscored, predictions_of
from app.learning.scores import Score, Share, gain, score
from app.learning.service import fitted_at
from app.planning.result import Output
from app.studies.tables import Study

ModelVerdict = Literal["too_few", "no_fault_found", "off"]
_HEADLINES: dict[ModelVerdict, str] = {
    "too_few": "There are too few counts to judge the model yet",
    "no_fault_found": "The counts agree with the model's forecasts",
    "off": "The counts do not agree with the model's forecasts",
}
"""The words for each verdict. Of two verdicts, the one that is listed later stands."""
FEWEST_COUNTS, FEWEST_PATIENTS = 20, 4
_FEWEST_IN_PERIOD = 8
_LEAST_BIAS, _LEAST_MISCOVERAGE = 0.05, 0.05
"""Smaller faults are not worth a warning, however sure they are."""
_PERIODS = {
    "Before any injection": range(1),
    "1 to 14 days after an injection": range(1, 15),
    "15 to 60 days after an injection": range(15, 61),
    "61 to 180 days after an injection": range(61, 181),
    "Over 180 days after an injection": range(181, 10**6),
}


class Period(Output):
    title: str
    score: Score


class LastCount(Output):
    """The plans beside a forecast that needs no model: that the last count will hold."""

    plans: Score
    last_count: Score
    """Both scores cover only the counts that had an earlier one."""
    gain: Share
    """The share by which the plans lower the interval score."""


class ScoredCount(Output):
    subject_id: str
    date: dt.date
    days_since_injection: int | None
    cd4: float
    predicted: float
    p05: float
    p95: float
    """The interval includes the error of a count."""
    plan_id: str | None
    """Null for a retrospective prediction."""


class Assessment(Output):
    """The scores of one set of forecasts."""

    verdict: ModelVerdict
    findings: list[str]
    """Each way in which the model is off, in words."""
    overall: Score | None
    periods: list[Period]
    """The scores by the time since the last injection."""
    baseline: LastCount | None
    counts: list[ScoredCount]
    """The scored counts, newest first."""


class Scorecard(Assessment):
    """The scores of stored plans under the present model and population.

    `verdict` and `findings` also cover `retrospective`.
    """

    headline: str
    earlier: Score | None
    """The score of plans under a model or population that has since been replaced."""
    unscored: dict[Unscored, int]
    """Counts that no plan can be judged by, for each reason."""
    retrospective: Assessment
    """Those counts, such as imported ones, each predicted now from its patient's earlier ones."""
    in_sample: Literal["no", "yes", "unknown"]
    """Whether the population was fitted to any of `retrospective`, which flatters its scores."""


def scorecard(session: Session, study: Study) -> Scorecard:
    found = predictions_of(session, study)
    plans = assess([each for each in found.by_plans if each.is_present_model])
    retrospective = assess(found.retrospective)
    verdict = max(plans.verdict, retrospective.verdict, key=list(_HEADLINES).index)
    findings = plans.findings + [
        f"Among the counts with no earlier forecast: {each}" if plans.overall else each
        for each in retrospective.findings
    ]
    in_sample = "no"
    if study.population.fitted_to and found.first_recorded:
        fitted = fitted_at(session, study)
        in_sample = "unknown" if not fitted else "yes" if found.first_recorded <= fitted else "no"
    return Scorecard(
        **dict(plans) | {"verdict": verdict, "findings": findings},
        headline=_HEADLINES[verdict],
        earlier=score([each.forecast for each in found.by_plans if not each.is_present_model]),
        unscored=dict(+found.unscored),
        retrospective=retrospective,
        in_sample=in_sample,
    )


def assess(predictions: list[Prediction]) -> Assessment:
    overall = score([each.forecast for each in predictions])
    periods, baseline = [], _baseline(predictions)
    for title, days in _PERIODS.items():
        inside = [each.forecast for each in predictions if (each.days_since_injection or 0) in days]
        if found := score(inside):
            periods.append(Period(title=title, score=found))
    verdict, findings = "too_few", []
    if overall and overall.counts >= FEWEST_COUNTS and overall.patients >= FEWEST_PATIENTS:
        findings = _findings(overall, periods, baseline)
        verdict = "off" if findings else "no_fault_found"
    return Assessment(
        verdict=verdict,
        findings=findings,
        overall=overall,
        periods=periods,
        baseline=baseline,
        counts=list(map(_shown, predictions)),
    )


def _baseline(predictions: list[Prediction]) -> LastCount | None:
    plans = [each.forecast for each in predictions if each.last_count]
    last = [each.last_count for each in predictions if each.last_count]
    if (of_plans := score(plans)) and (of_last := score(last)):
        return LastCount(plans=of_plans, last_count=of_last, gain=gain(last, plans))
    return None


def _findings(overall: Score, periods: list[Period], baseline: LastCount | None) -> list[str]:
    findings, coverage = [], overall.coverage
    if abs(coverage.value - 0.9) > _LEAST_MISCOVERAGE and coverage.excludes(0.9):
        fault = "too narrow" if coverage.value < 0.9 else "wider than they need to be"
        findings.append(
            f"{coverage.value:.0%} of counts were in their 90% interval. The intervals are {fault}."
        )
    if bias := _clear_bias(overall):
        when = "late" if overall.bias.value < 0 else "early"
        findings.append(f"Counts are {bias}, so cycles may be advised too {when}.")
    for period in periods:
        if len(periods) > 1 and (bias := _clear_bias(period.score)):
            findings.append(f"{period.title}, counts are {bias}.")
    if baseline and baseline.gain.value < 0 and baseline.gain.excludes(0):
        findings.append("The patient's last count was a better forecast than the model's.")
    return findings


def _clear_bias(found: Score) -> str | None:
    """Describe the bias, if it is both large and sure."""
    bias = found.bias.value
    if found.counts >= _FEWEST_IN_PERIOD and abs(bias) > _LEAST_BIAS and found.bias.excludes(0):
        return f"{abs(bias):.0%} {'below' if bias < 0 else 'above'} their forecasts"
    return None


def _shown(prediction: Prediction) -> ScoredCount:
    cd4, median, low, high = (root**4 for root in prediction.forecast[1:])
    return ScoredCount(
        subject_id=prediction.subject_id,
        date=prediction.date,
        days_since_injection=prediction.days_since_injection,
        cd4=round(cd4, 3),
        predicted=round(median),
        p05=round(low),
        p95=round(high),
        plan_id=prediction.plan_id,
    )
