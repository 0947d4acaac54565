"""The fit as a task: estimate from everyone, then check by replicates and on patients left out."""

import math
from typing import Any

from pydantic import TypeAdapter

from app.errors import InvalidInput
from app.learning import notes
from app.learning.request import FitRequest
from app.learning.result import FitResult, FittedValue, HeldOut, Percentile, PredictiveCheck
from app.learning.scores import Forecast, gain, score
from app.learning.values import NAMES, population_of, values_of
from app.tasks.kinds import Kind, Outputs, Stage
from solver.population import (
    PERCENTILES,
    PopulationFit,
    PopulationValues,
    Record,
    fit_population,
    forecast_counts,
    predictive_check,
)

FOLDS = 4
_MOST_POINTS = 1_000
_TOLD = 0.5
_FIT = TypeAdapter(PopulationFit)
_FORECASTS = TypeAdapter(list[Forecast])


def _once(_given: Any, _earlier: Outputs) -> list[None]:
    return [None]


def _estimate(given: Any, _piece: None) -> PopulationFit:
    request = FitRequest.model_validate(given)
    return _fit(request, request.records)


def _folds(given: Any, earlier: Outputs) -> list[dict[str, Any]]:
    request = FitRequest.model_validate(given)
    followed = sum(sum(bool(c.cd4) for c in record.counts) > 1 for record in request.records)
    folds = min(FOLDS, len(request.records)) if request.is_checked and followed > 1 else 0
    return [{"fit": earlier[0][0], "fold": fold, "of": folds} for fold in range(folds)]


def _hold_out(given: Any, piece: dict[str, Any]) -> dict[str, list[Forecast]]:
    """Fit without one fold's patients, and forecast their counts with that fit and without it."""
    request = FitRequest.model_validate(given)
    places = range(piece["fold"], len(request.records), piece["of"])
    others = [record for place, record in enumerate(request.records) if place not in places]
    fit = _fit(request, others, start=_FIT.validate_python(piece["fit"]))

    def forecasts(values: PopulationValues) -> list[Forecast]:
        found = forecast_counts(values, [request.records[place] for place in places])
        rows = zip(*(column.tolist() for column in found), strict=True)
        return [Forecast.normal(places[patient], *figures) for patient, *figures in rows]

    present = values_of(request.model, request.population)
    return {"before": forecasts(present), "fitted": forecasts(fit.values)}


def _fit(
    request: FitRequest, records: list[Record], start: PopulationFit | None = None
) -> PopulationFit:
    try:
        return fit_population(values_of(request.model, request.population), records, start=start)
    except ValueError as error:
        raise InvalidInput.at("population", f"The fit cannot start here: {error}.") from error


def _conclude(given: Any, outputs: Outputs) -> FitResult:
    request, fit = FitRequest.model_validate(given), _FIT.validate_python(outputs[0][0])
    present = values_of(request.model, request.population)
    intervals, moved = {}, {}
    for name, (key, label, unit) in NAMES.items():
        if estimate := fit.estimates.get(name):
            before = getattr(present, name)
            moved[name] = _figures(estimate.value) if estimate.learnt > 1e-6 else before
            intervals[key] = FittedValue(
                median=moved[name],
                p05=_figures(estimate.p05),
                p95=_figures(estimate.p95),
                label=label,
                unit=unit,
                before=before,
                learnt=round(estimate.learnt, 2),
                is_told=estimate.learnt >= _TOLD,
            )
    patients = len(request.records)
    return FitResult(
        population=population_of(
            present._replace(**moved), request.model, request.population, patients
        ),
        intervals=intervals,
        model=request.model,
        present=request.population,
        patients=patients,
        counts=sum(len(record.counts) for record in request.records),
        injections=sum(len(record.given) for record in request.records),
        enrolment=fit.enrolment,
        converged=fit.converged,
        untold=notes.untold(request, intervals),
        notes=notes.notes(request, fit),
        predictive_check=_predictive_check(request, fit) if request.is_checked else None,
        held_out=_held_out(outputs[1]),
    )


def _predictive_check(request: FitRequest, fit: PopulationFit) -> PredictiveCheck:
    bins = predictive_check(fit.values, request.records, fit.enrolment)
    return PredictiveCheck(
        day=[each.day for each in bins],
        counts=[each.counts for each in bins],
        percentiles=[
            Percentile(
                percent=percent,
                observed=[round(each.observed[line]) for each in bins],
                p05=[round(each.p05[line]) for each in bins],
                p95=[round(each.p95[line]) for each in bins],
            )
            for line, percent in enumerate(PERCENTILES)
        ],
        inside=[each.inside for each in bins],
        forecast_from=next((each.day for each in bins if each.is_forecast), None),
    )


def _held_out(folds: list[dict[str, Any]]) -> HeldOut | None:
    before, fitted = (
        _FORECASTS.validate_python([row for fold in folds for row in fold[name]])
        for name in ("before", "fitted")
    )
    if not ((of_before := score(before)) and (of_fitted := score(fitted))):
        return None
    sample, gained = fitted[:: math.ceil(len(fitted) / _MOST_POINTS)], gain(before, fitted)
    return HeldOut(
        before=of_before,
        fitted=of_fitted,
        gain=gained,
        summary=notes.gain_text(gained),
        observed=[round(each.observed**4) for each in sample],
        predicted=[round(each.median**4) for each in sample],
    )


def _figures(value: float) -> float:
    return float(f"{value:.4g}")


FIT = Kind(
    name="fit",
    title="Fit of the population",
    stages=(
        Stage("Estimating the population", _once, _estimate),
        Stage("Forecasting patients left out", _folds, _hold_out, share=1.5),
    ),
    conclude=_conclude,
)
