"""The fit as a task: estimate from everyone, then check by replicates and on patients left out."""

import math

import numpy as np
from pydantic import BaseModel, TypeAdapter, validate_call

import solver
from app.errors import InvalidInput
from app.learning import notes
from app.learning.request import FitRequest, fitted_population, values_of
from app.learning.result import (
    FitResult,
    FittedValue,
    HeldOut,
    Percentile,
    PredictiveCheck,
    TypicalForecast,
)
from app.learning.scores import CountForecast, gain, score
from app.planning.parameters import Population, label_of
from app.planning.provenance import four_figures
from app.planning.result import Interval
from app.tasks.kinds import Outputs, TaskKind, TaskStage
from solver.model import PARAMETERS, WEEK, Parameter
from solver.population import (
    ENROLMENT_WINDOW,
    PERCENTILES,
    Estimate,
    PatientSeries,
    PopulationFit,
    PopulationValues,
    fit_population,
    forecast_counts,
    predictive_check,
)
from solver.simulation import central_band, forecast

FOLDS = 4
_MOST_POINTS = 1_000
_TYPICAL_WEEKS = [4, 12, 26, 52]
_Forecasts = dict[str, list[CountForecast]]
"""The forecasts of a fold's counts, `before` the fit and by the `fitted` values."""
_OUTPUTS = TypeAdapter(tuple[tuple[PopulationFit], list[_Forecasts]])


class _Fold(BaseModel):
    fit: PopulationFit
    fold: int


def _once(*_: object) -> list[None]:
    return [None]


@validate_call
def _estimate(request: FitRequest, _piece: None) -> PopulationFit:
    return _fit(request, request.records)


@validate_call
def _folds(request: FitRequest, earlier: Outputs) -> list[_Fold]:
    followed = sum(sum(bool(c.cd4) for c in record.counts) > 1 for record in request.records)
    folds = min(FOLDS, len(request.records)) if request.is_checked and followed > 1 else 0
    return [_Fold(fit=earlier[0][0], fold=fold) for fold in range(folds)]


@validate_call
def _cross_validate(request: FitRequest, piece: _Fold) -> _Forecasts:
    """Fit without one fold's patients, and forecast their counts before and after that fit."""
    places = range(piece.fold, len(request.records), FOLDS)
    others = [record for place, record in enumerate(request.records) if place not in places]

    def forecasts(values: PopulationValues) -> list[CountForecast]:
        found = forecast_counts(values, request.records[piece.fold :: FOLDS])
        rows = zip(*(column.tolist() for column in found), strict=True)
        return [CountForecast.normal(places[patient], *figures) for patient, _, *figures in rows]

    present, fit = values_of(request.model, request.population), _fit(request, others, piece.fit)
    return {"before": forecasts(present), "fitted": forecasts(fit.values)}


def _fit(
    request: FitRequest, records: list[PatientSeries], start: PopulationFit | None = None
) -> PopulationFit:
    try:
        return fit_population(values_of(request.model, request.population), records, start=start)
    except ValueError as error:
        raise InvalidInput.at("population", f"The fit cannot start here: {error}.") from error


@validate_call
def _conclude(request: FitRequest, outputs: Outputs) -> FitResult:
    (fit,), folds = _OUTPUTS.validate_python(outputs)
    present, patients = values_of(request.model, request.population), len(request.records)
    intervals = {
        row.key: _fitted_value(row, fit.estimates[name], getattr(present, name))
        for name, row in PARAMETERS.items()
        if name in fit.estimates
    }
    fitted = {key: value.median for key, value in intervals.items() if not value.is_held}
    population = fitted_population(request.model, request.population, fitted, patients)
    return FitResult(
        population=population,
        intervals=intervals,
        model=request.model,
        present=request.population,
        patients=patients,
        counts=sum(len(record.counts) for record in request.records),
        injections=sum(len(record.given) for record in request.records),
        excluded=request.excluded,
        enrolment=fit.enrolment,
        converged=fit.converged,
        shows_no_response=fit.shows_no_effect,
        conflicts=notes.conflicts(fit, intervals),
        typical=_typical_forecast(request, population),
        untold=notes.limitations(request, intervals),
        notes=notes.notes(request, fit),
        predictive_check=_predictive_check(request, fit) if request.is_checked else None,
        held_out=_held_out(folds),
    )


def _fitted_value(row: Parameter, estimate: Estimate, before: float) -> FittedValue:
    return FittedValue(
        median=before if estimate.is_held else four_figures(estimate.value),
        p05=four_figures(estimate.p05),
        p95=four_figures(estimate.p95),
        label=label_of(row),
        unit=row.unit,
        before=before,
        learnt=round(estimate.learnt, 2),
        is_told=estimate.learnt >= 0.5,
        is_held=estimate.is_held,
        conflict=estimate.conflict,
    )


def _typical_forecast(request: FitRequest, fitted: Population) -> TypicalForecast:
    """Forecast, as the planner would, a new patient with the study's median first count."""
    firsts = [min((c.day, c.cd4) for c in each.counts if c.cd4)[1] for each in request.records]
    baseline = round(float(np.clip(np.median(firsts), *ENROLMENT_WINDOW)), -1)
    cycle = [(1 + WEEK * slot, slot + 1, dose) for slot, dose in enumerate(request.cycle)]
    days = WEEK * np.array(_TYPICAL_WEEKS)

    def forecasts(population: Population) -> list[Interval]:
        counts = [solver.Count(day, baseline) for day in (-13, 1)]
        belief = solver.estimate(population.prior(request.model), counts).belief(1)
        problem = solver.Problem(belief.parameters, solver.Protocol(slots=len(cycle)))
        daily = forecast(problem, belief, 1 + days[-1], cycle).daily
        band = central_band(daily[:, days]).T.round(-1)  # The sampler's error is about 5 cells.
        return [Interval(p05=low, median=median, p95=high) for low, median, high in band]

    return TypicalForecast(
        baseline=baseline,
        doses=request.cycle,
        weeks=_TYPICAL_WEEKS,
        before=forecasts(request.population),
        fitted=forecasts(fitted),
    )


def _predictive_check(request: FitRequest, fit: PopulationFit) -> PredictiveCheck:
    bins = predictive_check(fit.values, request.records, fit.enrolment)
    bins = [each for each in bins if each.counts >= len(PERCENTILES)]  # Fewer cannot give three.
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


def _held_out(folds: list[_Forecasts]) -> HeldOut | None:
    before, fitted = ([row for fold in folds for row in fold[key]] for key in ("before", "fitted"))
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


FIT = TaskKind(
    name="fit",
    title="Fit of the population",
    stages=(
        TaskStage("Estimating the population", _once, _estimate),
        TaskStage("Forecasting patients left out", _folds, _cross_validate, share=1.5),
    ),
    conclude=_conclude,
)
