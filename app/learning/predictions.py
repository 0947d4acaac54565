"""The forecast by which each count is scored.

Where a stored plan forecast a count, that forecast is read back: nothing is planned again, since a
plan made today would know what came after. Any other count, such as an imported one, is predicted
now from the patient's earlier counts, by the population's filter.
"""

import datetime as dt
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby, islice
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel
from sqlalchemy import ScalarSelect, Text, cast, exists, or_, select
from sqlalchemy.orm import aliased

from app.database import Session
from app.learning.request import day_zero, series_of, values_of
from app.learning.scores import CountForecast
from app.patients.history import history_of
from app.patients.tables import Entry, Patient
from app.planning.request import History, Measurement, PlanRequest
from app.planning.result import Band
from app.plans.tables import Plan, unpack_curves
from app.studies.tables import Study
from solver.inference import Z_95
from solver.population import forecast_counts

MOST_COUNTS = 1_000
"""Only so many of the newest counts are scored in each way, since each may need a plan read."""

Unscored = Literal["no_plan", "other_injections", "corrected_record", "no_forecast", "older"]
_Doses = set[tuple[dt.date, float | None]]


class Prediction(NamedTuple):
    plan_id: str | None
    """None for a retrospective prediction."""
    subject_id: str
    date: dt.date
    days_since_injection: int | None
    forecast: CountForecast
    last_count: CountForecast | None
    """The forecast that needs no model: the last count, give or take the errors of two counts."""
    is_present_model: bool
    """Whether it had the model and population that the study has now."""


@dataclass
class Predictions:
    by_plans: list[Prediction] = field(default_factory=list)
    unscored: Counter[Unscored] = field(default_factory=Counter)
    """The counts by which no plan can be judged."""
    retrospective: list[Prediction] = field(default_factory=list)
    """The newest of those counts, less each patient's first."""
    first_recorded: dt.datetime | None = None
    """When the earliest of the retrospective counts was entered."""


class _StoredCount(NamedTuple):
    plan_id: str | None
    patient_id: int
    subject_id: str
    date: dt.date
    cd4: float
    recorded_at: dt.datetime


class _Dosed(BaseModel):
    date: dt.date
    dose: float


class _Result(BaseModel):
    """The parts of a stored result that are scored, which are quicker to read than the whole."""

    schedule: list[_Dosed]
    trajectory: Band | None
    fit: Band | None


def predictions_of(session: Session, study: Study) -> Predictions:
    """Return the forecasts of the study's live CD4 counts, newest first."""
    live = Patient.study_id == study.id, Entry.voided_at.is_(None)
    counts = select(_plan_in_force(), Entry.patient_id, Patient.subject_id, Entry.date, Entry.cd4)
    counts = counts.add_columns(Entry.recorded_at).join_from(Entry, Patient)
    counts = counts.where(*live, Entry.cd4.is_not(None))
    newest_first = counts.order_by(Entry.date.desc(), Entry.id.desc())
    rows = list(map(_StoredCount._make, session.execute(newest_first)))
    planned = [row for row in rows if row.plan_id]
    found = Predictions()
    found.unscored["no_plan"] = len(rows) - len(planned)
    found.unscored["older"] = len(planned[MOST_COUNTS:])

    given = defaultdict[int, _Doses](set)
    doses = select(Entry.patient_id, Entry.date, Entry.dose).join(Patient)
    for patient_id, date, dose in session.execute(doses.where(*live, Entry.dose.is_not(None))):
        given[patient_id].add((date, dose))
    counted = {(row.patient_id, row.date, row.cd4) for row in rows}

    for count, request, result in _with_plans(session, planned[:MOST_COUNTS]):
        known = [row for row in request.history.measurements if row.cd4]
        expected = {(row.date, row.dose) for row in request.history.injections}
        expected |= {(row.date, row.dose) for row in result.schedule}
        own, error_sd = given[count.patient_id], request.population.count_error_sd
        if any((count.patient_id, row.date, row.cd4) not in counted for row in known):
            found.unscored["corrected_record"] += 1
        elif any(date < count.date for date, _ in own ^ expected):
            found.unscored["other_injections"] += 1
        elif forecast := _stored_forecast(count, result, error_sd):
            is_present = (request.model, request.population) == (study.model, study.population)
            found.by_plans.append(_prediction(count, forecast, known, own, error_sd, is_present))
        else:
            found.unscored["no_forecast"] += 1
    found.by_plans.sort(key=lambda each: (each.date, each.subject_id), reverse=True)

    skipped = {(each.subject_id, each.date) for each in found.by_plans}
    skipped |= {row.subject_id: row.date for row in rows}.items()  # Each patient's first.
    others = [row for row in rows if (row.subject_id, row.date) not in skipped]
    for count, prediction in islice(_retrospective(session, study, others, given), MOST_COUNTS):
        found.retrospective.append(prediction)
        found.first_recorded = min(count.recorded_at, found.first_recorded or count.recorded_at)
    return found


def _retrospective(
    session: Session, study: Study, counts: list[_StoredCount], given: dict[int, _Doses]
) -> Iterator[tuple[_StoredCount, Prediction]]:
    """Predict each count from its patient's earlier counts, and the injections really given."""
    values = values_of(study.model, study.population)

    @cache
    def filtered(patient: int) -> tuple[History, dict[tuple[dt.date, float], CountForecast]]:
        history, forecasts = history_of(session, session.get_one(Patient, patient)), {}
        found = forecast_counts(values, [series_of(history, study.population)])
        zero = day_zero(history)
        for _, day, root, mean, sd in np.column_stack(found)[np.isfinite(found.sds)].tolist():
            key = zero + dt.timedelta(day), round(root**4, 3)
            forecasts[key] = CountForecast.normal(patient, root, mean, sd)
        return history, forecasts

    for count in counts:
        history, forecasts = filtered(count.patient_id)
        if forecast := forecasts.get((count.date, round(count.cd4, 3))):
            earlier = [row for row in history.measurements if row.date < count.date]
            unplanned, own = count._replace(plan_id=None), given[count.patient_id]
            yield count, _prediction(unplanned, forecast, earlier, own, values.error_sd)


def _plan_in_force() -> ScalarSelect[str]:
    """Select the last plan that stood by an entry's date, and before that date had any count.

    So a count that is entered late is not judged by a plan from after it was taken, and one that
    is corrected is not judged by a plan that had seen its first value.
    """
    twin = aliased(Entry)
    had_come = exists().where(
        twin.patient_id == Entry.patient_id,
        twin.date == Entry.date,
        twin.kind == "measurement",
        twin.recorded_at <= Plan.finished_at,
    )
    plans = select(Plan.id).where(
        Plan.patient_id == Entry.patient_id,
        Plan.status == "done",
        ~Plan.other_date,
        or_(Plan.superseded_at.is_(None), Plan.superseded_at >= Plan.finished_at),
        Plan.as_of <= Entry.date,
        ~had_come.correlate(Entry, Plan),
    )
    return plans.order_by(Plan.sequence.desc()).limit(1).correlate(Entry).scalar_subquery()


def _with_plans(
    session: Session, counts: list[_StoredCount]
) -> Iterator[tuple[_StoredCount, PlanRequest, _Result]]:
    by_plan = {plan_id: list(own) for plan_id, own in groupby(sorted(counts), lambda c: c.plan_id)}
    query = select(Plan.id, Plan.request, cast(Plan.result, Text), Plan.packed_curves)
    query = query.where(Plan.id.in_(by_plan)).execution_options(yield_per=50)
    for plan_id, request, stored, packed in session.execute(query):
        assert request is not None
        result = _Result.model_validate(json.loads(stored) | unpack_curves(packed))
        yield from ((count, request, result) for count in by_plan[plan_id])


def _stored_forecast(count: _StoredCount, result: _Result, error_sd: float) -> CountForecast | None:
    """Return the plan's band on the count's date, widened by the error of a count."""
    # Until the first injection falls due, the days ahead are in the band of the fit.
    bands = [band for band in (result.trajectory, result.fit) if band and count.date in band.date]
    if not bands:
        return None
    band, day = bands[0], bands[0].date.index(count.date)
    low, middle, high = (max(line[day], 1) ** 0.25 for line in (band.p05, band.median, band.p95))
    low = max(middle - math.hypot(middle - low, Z_95 * error_sd), 0)
    high = middle + math.hypot(high - middle, Z_95 * error_sd)
    return CountForecast(count.patient_id, count.cd4**0.25, middle, low, high)


def _prediction(
    count: _StoredCount,
    forecast: CountForecast,
    known: Sequence[Measurement],
    given: _Doses,
    error_sd: float,
    is_present: bool = True,
) -> Prediction:
    """Set a forecast beside that of the last known count. A count precedes its own day's dose."""
    since = min(((count.date - date).days for date, _ in given if date < count.date), default=None)
    last = max(((row.date, row.cd4**0.25) for row in known if row.cd4), default=None)
    naive = last and CountForecast.normal(*forecast[:2], last[1], math.sqrt(2) * error_sd)
    plan_id, _, subject_id, date, *_ = count
    return Prediction(plan_id, subject_id, date, since, forecast, naive, is_present)
