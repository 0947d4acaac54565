"""A patient's or a plan's advice now. Every page, route, export and feed asks here."""

from dataclasses import replace

from sqlalchemy.orm import object_session

from app import clock
from app.advice.facts import Facts, Stop
from app.advice.states import Advice, advise
from app.patients.reports import LEAVING_WORDS
from app.patients.tables import Patient
from app.planning.result import NextStep
from app.plans.sign_off import SignOff
from app.plans.tables import Plan


def current_advice(patient: Patient) -> Advice:
    """Every change points the patient at a new plan as it commits, so no old one shows here."""
    return advise(facts_of(patient.plan, patient))


def plan_advice(plan: Plan) -> Advice:
    """What stops a patient stops each of their plans."""
    return advise(facts_of(plan, patient_of(plan)))


def patient_of(plan: Plan) -> Patient | None:
    session = object_session(plan)
    return session.get(Patient, plan.patient_id) if session and plan.patient_id else None


def facts_of(plan: Plan | None, patient: Patient | None) -> Facts:
    today = patient.today() if patient else clock.today()
    is_superseded = plan is not None and plan.superseded_at is not None
    stops = _patient_stops(patient) if patient else _plan_stops(plan)
    facts = Facts(today, [] if is_superseded else stops, has_plan=plan is not None)
    if plan:
        facts = replace(
            facts,
            plan_id=plan.id,
            as_of=plan.as_of,
            is_superseded=is_superseded,
            is_for_other_date=plan.other_date,
            is_forecast_only=plan.on_hold,
            error=(plan.error or "") if plan.status == "failed" else None,
            decision=plan.decision,
            step=(plan.step or NextStep.to_follow(plan.decision)) if plan.decision else None,
            count_stale_on=plan.count_stale_on,
            sign_off=plan.sign_off,
        )
    if patient and patient.overrides and not is_superseded:
        last = patient.overrides[-1]
        signed = SignOff(
            verdict="overridden", by=last.placed_by, at=last.placed_at, reason=last.reason
        )
        return replace(facts, sign_off=signed)
    return facts


def _patient_stops(patient: Patient) -> list[Stop]:
    stops = []
    if patient.participation != "active":
        title = f"Off study: the patient {LEAVING_WORDS[patient.participation]}"
        stops.append(Stop(kind="off_study", title=title, reason=patient.participation_reason or ""))
    elif (reason := patient.study.closed_reason) is not None:
        stops.append(Stop(kind="off_study", title="Off study: the study is closed", reason=reason))
    for hold in patient.holds:
        who = {"id": hold.id, "by": hold.placed_by, "at": hold.placed_at}
        stops.append(Stop(kind="hold", title="On hold: do not inject", reason=hold.reason, **who))
    for override in patient.overrides:
        title, who = (
            f"Overridden by {override.placed_by}",
            {"by": override.placed_by, "at": override.placed_at},
        )
        stops.append(Stop(kind="override", title=title, reason=override.reason, **who))
    number = len(patient.queries)
    title = "Review: a query is open" if number == 1 else f"Review: {number} queries are open"
    for query in patient.queries:
        who = {"id": query.id, "by": query.raised_by, "at": query.raised_at}
        stops.append(Stop(kind="query", title=title, reason=query.message, **who))
    return stops


def _plan_stops(plan: Plan | None) -> list[Stop]:
    """A plan outside any study has no patient, so it holds its own override."""
    signed = plan.sign_off if plan else None
    if signed is None or signed.verdict != "overridden":
        return []
    title = f"Overridden by {signed.by}"
    return [Stop(kind="override", title=title, reason=signed.reason, by=signed.by, at=signed.at)]
