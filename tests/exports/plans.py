"""Solved plans for the tests of every export format. Each is solved once."""

import csv
import dataclasses
import datetime as dt
import io
import json
from functools import cache
from pathlib import Path

import solver
from app.advice.states import Advice, unsaved_advice
from app.exports.document import PatientIdentity, PlanDocument
from app.planning.planner import make_plan
from app.planning.request import PlanRequest
from app.planning.result import NextStep
from app.trial.patient import VirtualPatient

NOW = dt.datetime(2027, 1, 4, 9, 30, tzinfo=dt.UTC)
PLAN_ID = "5b0c7a2e-91d3-4c56-8f0a-3e7d1b2c4a69"
SUBJECT = PatientIdentity(
    study_code="S1",
    study_name="A study",
    study_uid="7e4a1c90-52b8-5d36-8a1f-0c9b3e6d4f27",
    subject_id="001017",
    uid="0d9f6f0e-3c1b-4e0a-9a57-6c2d8b7e1f34",
    simulated=False,
)
AWKWARD_LABELS = ["=1+1", "<b>", "#set page()", "Ασθενής", "Пациент", "مريض", "患者 환자", "😀"]
WITHHELD = ["overridden", "on_hold", "needs_count", "needs_review", "off_study"]
NOT_ADVICE = ["superseded", "outdated", "other_date", *WITHHELD]


def example(name):
    return json.loads((Path(__file__).parents[2] / f"examples/patient-{name}.json").read_text())


def _on(day):
    return str(dt.date(2025, 3, 3) + dt.timedelta(days=day - 1))


def _two_years():
    """Thirty counts, one of them wild, and twelve injections, one of them off the protocol."""
    patient = VirtualPatient(solver.Problem(solver.Parameters(lambda_=1.9, rho=1.3)), 1)
    doses = {start + week: 20 for start in range(1, 500, 91) for week in (0, 7)} | {99: 15}
    count_days = range(1, 600, 20)
    measurements = []
    for day in sorted({*doses, *count_days}):
        if day in count_days:
            count = patient.count(day)
            cd4 = 90 if day == 301 else round(count.cd4)
            measurements.append({"date": _on(day), "cd4": cd4, "ki67_count": round(count.ki67)})
        if day in doses:
            patient.inject(day, doses[day])
    injections = [{"date": _on(day), "dose": dose} for day, dose in doses.items()]
    return {
        "as_of": _on(590),
        "weight_kg": 68.5,
        "protocol": {"horizon_days": 730},
        "history": {"measurements": measurements, "injections": injections},
    }


_REQUESTS = {
    "a": lambda: example("a"),
    "b": lambda: example("b"),
    "no_weight": lambda: example("a") | {"weight_kg": None, "simulation": {"runs": 0}},
    "held": lambda: example("a") | {"on_hold": True},
    "skip": lambda: (
        example("a")
        | {"as_of": "2027-01-11", "history": {"injections": [{"date": "2027-01-04", "dose": 20}]}}
    ),
    "ended": lambda: (
        example("a")
        | {"as_of": "2028-06-01", "history": {"injections": [{"date": "2027-01-04", "dose": 20}]}}
    ),
    "two_years": _two_years,
    "extended": lambda: {
        "model": "extended",
        "as_of": "2027-01-04",
        "weight_kg": 70,
        "weight_date": "2026-12-21",
        "max_dose": 10,
        "absences": [{"first": "2027-08-01", "last": "2027-08-21"}],
        "population": {"fitted_to": 128},
        "protocol": {"cycle_limits": [{"cycles": 3, "days": 365}], "max_cd4": 1500},
        "history": {"measurements": [{"date": "2026-12-21", "cd4": 310}]},
    },
}


@cache
def solved(name):
    request = PlanRequest.model_validate({"simulation": {"runs": 500}} | _REQUESTS[name]())
    request = request.dated(NOW.date())
    now = dt.datetime.combine(request.as_of, NOW.timetz())
    return PlanDocument.unsaved(request, make_plan(request).result, now)


def document(name="b", *, label=None, state=None, **changes):
    """A stored plan; with `state`, one that is no longer advice."""
    plan = dataclasses.replace(solved(name), plan_id=PLAN_ID, requested_by="clinician")
    if label is not None:
        changes["request"] = plan.request.model_copy(update={"label": label})
    if state is not None:
        step = NextStep(action="none", date=None, summary="Do not follow this", withholds=True)
        words = {"headline": step.summary, "detail": "Because."}
        changes["advice"] = Advice(state=state, next_step=step, **words)
    return dataclasses.replace(plan, **changes)


def with_result(plan, **changes):
    result = plan.result.model_copy(update=changes)
    advice = unsaved_advice(plan.request, result, plan.today)
    return dataclasses.replace(plan, result=result, advice=advice)


def settled(name="b", **changes):
    """A plan whose next step is its decision."""
    return with_result(document(name, **changes), next_step=None)


def provisional(name="b", **changes):
    """A plan whose next step is a count on the day of its decision."""
    plan = document(name, **changes)
    date = plan.result.next_decision.date
    words = {"summary": "Take a count first", "reason": "It may change the dose."}
    step = NextStep(action="count", date=date, provisional=True, **words)
    return with_result(plan, next_step=step)


def at_the_limits():
    """150 planned injections and 2,000 rows of history, made by stretching a solved plan."""
    plan = document("two_years")
    result, history = plan.result, plan.request.history

    def repeated(row, times, first, step):
        dates = (first + dt.timedelta(days=step * n) for n in range(times))
        return [row.model_copy(update={"date": date}) for date in dates]

    start = result.as_of - dt.timedelta(days=1850)
    wild = next(count for count in result.fit.counts if count.outlier)
    measured = next(row for row in history.measurements if row.date == wild.date)
    off_protocol = next(injection for injection in result.given if injection.deviations)
    stretched = {
        "schedule": repeated(result.schedule[0], 150, result.schedule[0].date, 9),
        "given": repeated(off_protocol, 150, start, 12),
        "fit": result.fit.model_copy(update={"counts": repeated(wild, 1850, start, 1)}),
    }
    history = history.model_copy(update={"measurements": repeated(measured, 1850, start, 1)})
    return dataclasses.replace(
        plan,
        request=plan.request.model_copy(update={"history": history}),
        result=result.model_copy(update=stretched),
    )


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))
