"""What the plan in force had predicted for each count, read from stored plans alone.

Nothing is planned again here: a forecast made today would know what came after.
"""

import datetime as dt
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

from pydantic import BaseModel
from sqlalchemy import ScalarSelect, Text, cast, exists, or_, select
from sqlalchemy.orm import Session, aliased

from app.learning.scores import Z_95, Forecast
from app.patients.tables import Entry, Patient
from app.planning.request import Injection, PlanRequest
from app.planning.result import Band
from app.plans.tables import Plan, unpack_curves
from app.studies.tables import Study

MOST_COUNTS = 1_000
"""The newest that are scored. Each costs the reading of a plan."""

Unscored = Literal["no_plan", "other_injections", "corrected_record", "no_forecast", "older"]


class Prediction(NamedTuple):
    plan_id: str
    subject_id: str
    date: dt.date
    days_since_injection: int | None
    forecast: Forecast
    last_count: Forecast | None
    """What one would have said with no model: the plan's last count, give or take two errors."""
    is_present_model: bool
    """Whether the plan had the model and population that the study has now."""


@dataclass
class Predictions:
    scored: list[Prediction] = field(default_factory=list)
    unscored: Counter[Unscored] = field(default_factory=Counter)


class _Count(NamedTuple):
    plan_id: str
    patient_id: int
    subject_id: str
    date: dt.date
    cd4: float


class _Dosed(BaseModel):
    date: dt.date
    dose: float


class _Result(BaseModel):
    """The parts of a stored result that are scored, which are quicker to read than the whole."""

    schedule: list[_Dosed]
    trajectory: Band | None
    fit: Band | None


def predictions_of(session: Session, study: Study) -> Predictions:
    """Every live CD4 count of the study, as scored or as unscored for a reason."""
    live = Patient.study_id == study.id, Entry.voided_at.is_(None)
    counts = select(_plan_in_force(), Entry.patient_id, Patient.subject_id, Entry.date, Entry.cd4)
    counts = counts.join_from(Entry, Patient).where(*live, Entry.cd4.is_not(None))
    rows = session.execute(counts.order_by(Entry.date.desc(), Entry.id.desc())).all()
    planned = [_Count._make(row) for row in rows if row[0]]
    found = Predictions()
    found.unscored["no_plan"] = len(rows) - len(planned)
    found.unscored["older"] = len(planned[MOST_COUNTS:])

    given = defaultdict[int, list[_Dosed]](list)
    doses = select(Entry.patient_id, Entry.date, Entry.dose).join(Patient)
    for patient_id, date, dose in session.execute(doses.where(*live, Entry.dose.is_not(None))):
        given[patient_id].append(_Dosed(date=date, dose=dose))
    counted = {(row.patient_id, row.date, row.cd4) for row in rows}

    for count, request, result in _with_plans(session, planned[:MOST_COUNTS]):
        known = [row for row in request.history.measurements if row.cd4]
        if any((count.patient_id, row.date, row.cd4) not in counted for row in known):
            found.unscored["corrected_record"] += 1
        elif _before(count.date, given[count.patient_id]) != _before(
            count.date, [*request.history.injections, *result.schedule]
        ):
            found.unscored["other_injections"] += 1
        elif prediction := _prediction(study, count, request, result, given[count.patient_id]):
            found.scored.append(prediction)
        else:
            found.unscored["no_forecast"] += 1
    found.scored.sort(key=lambda each: (each.date, each.subject_id), reverse=True)
    return found


def _plan_in_force() -> ScalarSelect[str]:
    """Of an entry: the last plan that stood by its date, and before that date had any count.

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
    session: Session, counts: list[_Count]
) -> Iterator[tuple[_Count, PlanRequest, _Result]]:
    by_plan = {plan_id: list(own) for plan_id, own in groupby(sorted(counts), lambda c: c.plan_id)}
    query = select(Plan.id, Plan.request, cast(Plan.result, Text), Plan.packed_curves)
    query = query.where(Plan.id.in_(by_plan)).execution_options(yield_per=50)
    for plan_id, request, stored, packed in session.execute(query):
        assert request is not None
        result = _Result.model_validate(json.loads(stored) | unpack_curves(packed))
        yield from ((count, request, result) for count in by_plan[plan_id])


def _before(date: dt.date, injections: Sequence[Injection | _Dosed]) -> set[tuple[dt.date, float]]:
    """A count comes before its own day's dose."""
    return {(each.date, each.dose) for each in injections if each.date < date}


def _prediction(
    study: Study, count: _Count, request: PlanRequest, result: _Result, given: list[_Dosed]
) -> Prediction | None:
    # Until the first injection falls due, the days ahead are in the band of the fit.
    bands = [band for band in (result.trajectory, result.fit) if band and count.date in band.date]
    if not bands:
        return None
    band, error_sd = bands[0], request.population.count_error_sd
    day = band.date.index(count.date)
    low, middle, high = (max(line[day], 1) ** 0.25 for line in (band.p05, band.median, band.p95))
    low = max(middle - math.hypot(middle - low, Z_95 * error_sd), 0)
    high = middle + math.hypot(high - middle, Z_95 * error_sd)

    whose, root = count.patient_id, count.cd4**0.25
    known = sorted((row.date, row.cd4**0.25) for row in request.history.measurements if row.cd4)
    injected = [date for date, _ in _before(count.date, given)]
    return Prediction(
        count.plan_id,
        count.subject_id,
        count.date,
        (count.date - max(injected)).days if injected else None,
        Forecast(whose, root, middle, low, high),
        Forecast.normal(whose, root, known[-1][1], math.sqrt(2) * error_sd) if known else None,
        (request.model, request.population) == (study.model, study.population),
    )
