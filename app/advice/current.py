"""A patient's or a plan's advice now. Every page, route, export and feed asks here."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sqlalchemy import select

from app import clock
from app.advice.facts import Facts, Order, Stop
from app.advice.states import Advice, advice_from
from app.patients.breaches import above_ceiling
from app.patients.doubts import LEAVING_WORDS
from app.patients.history import request_for
from app.patients.tables import Entry, Override, Patient
from app.planning.case import total_dose
from app.planning.limits import why_closed
from app.planning.request import Injection, PlanRequest
from app.planning.result import NextStep
from app.planning.timeline import describe_injections
from app.planning.warnings import about_doses, as_warnings
from app.planning.wording import dose_text
from app.plans.schemas import SignOff
from app.plans.tables import Plan


def current_advice(patient: Patient) -> Advice:
    """Return a patient's advice. Every change gives them a new plan, so no old one shows here."""
    return advice_from(facts_of(patient.plan, patient))


def plan_advice(plan: Plan) -> Advice:
    """Return a plan's advice. What stops a patient stops each of their plans."""
    return advice_from(facts_of(plan, patient_of(plan)))


def patient_of(plan: Plan) -> Patient | None:
    return plan.session.get(Patient, plan.patient_id) if plan.patient_id else None


def facts_of(plan: Plan | None, patient: Patient | None) -> Facts:
    facts = Facts(patient.today() if patient else clock.today(), has_plan=plan is not None)
    if plan:
        facts = replace(
            facts,
            plan_id=plan.id,
            as_of=plan.as_of,
            is_superseded=plan.superseded_at is not None,
            is_for_other_date=plan.other_date,
            is_forecast_only=plan.on_hold,
            error=(plan.error or "") if plan.status == "failed" else None,
            decision=plan.decision,
            step=step_of(plan),
            count_stale_on=plan.count_stale_on,
            sign_off=plan.sign_off,
        )
    if patient and not facts.is_superseded:
        return _with_patient(facts, plan, patient)
    return _with_own_sign_off(facts, plan) if plan and not patient else facts


def step_of(plan: Plan) -> NextStep | None:
    """Return a finished plan's next step, also if it was stored without one."""
    return (plan.step or NextStep.to_follow(plan.decision)) if plan.decision else None


def _with_patient(facts: Facts, plan: Plan | None, patient: Patient) -> Facts:
    signed = [_sign_off_of(override) for override in patient.overrides]
    # An override that has come back, since its injection was voided, stops an order too.
    if len(signed) == 1 and signed[0].order and (request := _request_of(plan, patient)):
        new_counts = _counts_since(patient.overrides[0])
        facts = replace(
            facts,
            order=order_of(signed[0], request),
            order_objection=_objection(patient.overrides[0], request, new_counts),
            has_count_since_order=bool(new_counts),
        )
    overrides = [_override_stop(each, is_order=facts.order is not None) for each in signed]
    return replace(
        facts,
        stops=[*_holds(patient), *overrides, *_queries(patient)],
        sign_off=signed[-1] if signed else facts.sign_off,
        checks=patient.study.protocol.dose_checks,
    )


def _with_own_sign_off(facts: Facts, plan: Plan) -> Facts:
    """Add the override of a plan outside any study, which has no patient to hold it."""
    request, signed = plan.request, plan.sign_off
    if request and signed and signed.verdict == "overridden":
        order = order_of(signed, request)
        facts = replace(facts, order=order, stops=[_override_stop(signed, is_order=bool(order))])
    return replace(facts, checks=request.protocol.dose_checks if request else [])


def order_of(signed: SignOff, request: PlanRequest) -> Order | None:
    """Return a sign-off's order with its total dose, its place in the cycle and its deviations."""
    if (order := signed.order) is None:
        return None
    earlier = [each for each in request.history.injections if each.date < order.date]
    placed = describe_injections(request.protocol, [*earlier, order], request.earlier_protocols)[-1]
    deviations = [f"The order does not follow the protocol: {each}." for each in placed.deviations]
    deviations += filter(None, [why_closed(request, order.date), _ceiling(request, order.date)])
    return Order(
        **dict(placed) | {"deviations": deviations},
        warnings=as_warnings(about_doses([order.dose], "The order is for")),
        dose_ug=total_dose(request, order.dose),
        by=signed.by,
        reason=signed.reason,
    )


def _request_of(plan: Plan | None, patient: Patient) -> PlanRequest | None:
    """Return the patient's present record as a request. An order needs no finished plan."""
    if plan is None or plan.other_date:
        return None
    return request_for(patient.session, patient) if plan.is_open else plan.request


def _ceiling(request: PlanRequest, date: dt.date) -> str | None:
    """Return why the ceiling bars an injection on this date, or today if it is overdue."""
    counts = [(each.date, each.cd4) for each in request.history.measurements if each.cd4]
    above = above_ceiling(request.protocol, counts, max(date, request.as_of or date))
    return above and f"The last count was {above}."


def _counts_since(order: Override) -> Sequence[float | None]:
    """Return the CD4 counts that were recorded after an order was written."""
    query = select(Entry.cd4).where(Entry.patient_id == order.patient_id, Entry.cd4.is_not(None))
    query = query.where(Entry.voided_at.is_(None), Entry.recorded_at > order.placed_at)
    return order.session.scalars(query).all()


def _objection(order: Override, request: PlanRequest, new_counts: Sequence[float | None]) -> str:
    if request.max_dose and (order.order_dose or 0) > request.max_dose:
        return f"The order is above the patient's cap, which is now {dose_text(request.max_dose)}."
    last = max((each.date for each in request.history.injections), default=None)
    if last != order.last_injection_on:
        return "The last injection in the record has changed since the order was written."
    is_high = any((cd4 or 0) > (request.protocol.max_cd4 or math.inf) for cd4 in new_counts)
    if is_high and order.order_date and (ceiling := _ceiling(request, order.order_date)):
        return f"A count came after the order. {ceiling}"
    return ""


def _sign_off_of(override: Override) -> SignOff:
    date, dose = override.order_date, override.order_dose
    return SignOff(
        verdict="overridden",
        by=override.placed_by,
        at=override.placed_at,
        reason=override.reason,
        order=Injection(date=date, dose=dose) if date and dose else None,
    )


def _override_stop(signed: SignOff, *, is_order: bool) -> Stop:
    kind, verb = ("order", "Ordered") if is_order else ("override", "Overridden")
    title = f"{verb} by {signed.by}"
    return Stop(kind=kind, title=title, reason=signed.reason, by=signed.by, at=signed.at)


def _holds(patient: Patient) -> Iterator[Stop]:
    """Yield what stops all treatment: being off study, and each hold."""
    if patient.participation != "active":
        title = f"Off study: the patient {LEAVING_WORDS[patient.participation]}"
        yield Stop(kind="off_study", title=title, reason=patient.participation_reason or "")
    elif (reason := patient.study.closed_reason) is not None:
        yield Stop(kind="off_study", title="Off study: the study is closed", reason=reason)
    for hold in patient.holds:
        who = {"id": hold.id, "by": hold.placed_by, "at": hold.placed_at}
        yield Stop(kind="hold", title="On hold: do not inject", reason=hold.reason, **who)


def _queries(patient: Patient) -> Iterator[Stop]:
    number = len(patient.queries)
    title = "Review: a query is open" if number == 1 else f"Review: {number} queries are open"
    for query in patient.queries:
        who = {"id": query.id, "by": query.raised_by, "at": query.raised_at}
        yield Stop(kind="query", title=title, reason=query.message, **who)
