"""What may be followed, and why not: the one table of states.

Nothing stores a state. It is worked out on each read from stored facts, so no order of events can
lose one: the first rule of `STATE_RULES` that applies gives the state and the next step.
"""

import datetime as dt
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from pydantic import Field

from app.advice.facts import Facts, Order, Stop, StopKind
from app.planning.request import PlanRequest
from app.planning.result import NextDecision, NextStep, Output, PlanResult, PlanWarning, StepAction
from app.planning.wording import days_text, dose_text, listed, long_date, short_date
from app.plans.schemas import SignOff

AdviceState = Literal[
    "current",
    "planning",
    "failed",
    "not_plannable",
    "overridden",
    "on_hold",
    "outdated",
    "superseded",
    "other_date",
    "needs_count",
    "needs_review",
    "off_study",
    "ordered",
    "awaiting_result",
]


class Advice(Output):
    state: AdviceState
    """`superseded` and `other_date` describe only a plan, `not_plannable` only a patient."""
    headline: str
    """`next_step` in words."""
    detail: str
    next_step: NextStep
    """The next thing for a person to do, in every state."""
    decision: NextDecision | None = None
    """Null unless the state is `current`. Provisional while the next step is `count` or `wait`."""
    order: Order | None = None
    """Null unless the state is `ordered`. It takes the place of the plan's decision."""
    checks: list[str] = Field(default_factory=list)
    """The study's checks, each to be confirmed before a dose."""
    stops: list[Stop] = Field(default_factory=list)
    """Every open hold, override, order and query. The state names only the first."""
    plan_id: str | None = None
    as_of: dt.date | None = None
    valid_until: dt.date | None = None
    """After this date the decision must not be followed. Null when it does not age."""
    sign_off: SignOff | None = None

    @property
    def injection(self) -> NextDecision | Order | None:
        """Return the next injection, advised or ordered. A count may still come before it."""
        return self.decision if self.decision and self.decision.dose else self.order

    @property
    def is_count_first(self) -> bool:
        """Return whether a count, or its result, comes before any dose."""
        return self.next_step.action in ("count", "wait")

    def warnings_with(self, of_plan: list[PlanWarning]) -> list[PlanWarning]:
        """Return the warnings about any order, and then the plan's."""
        return [*(self.order.warnings if self.order else ()), *of_plan]


class StateTraits(NamedTuple):
    label: str
    treatment_goes_on: bool
    """The plan's later injections are still expected, so drug is needed for them."""
    gives_decisions: bool
    """The plan may be asked what to do at a CD4 level that the asker supplies."""


STATES: dict[AdviceState, StateTraits] = {
    "current": StateTraits("Current", treatment_goes_on=True, gives_decisions=True),
    "ordered": StateTraits("Physician's order", treatment_goes_on=True, gives_decisions=False),
    "awaiting_result": StateTraits(
        "Awaiting a result", treatment_goes_on=True, gives_decisions=True
    ),
    "outdated": StateTraits("Out of date", treatment_goes_on=True, gives_decisions=True),
    "needs_count": StateTraits("Needs a count", treatment_goes_on=True, gives_decisions=True),
    "needs_review": StateTraits("Needs review", treatment_goes_on=True, gives_decisions=False),
    "overridden": StateTraits("Overridden", treatment_goes_on=True, gives_decisions=False),
    "other_date": StateTraits("For another date", treatment_goes_on=False, gives_decisions=True),
    "on_hold": StateTraits("On hold", treatment_goes_on=False, gives_decisions=False),
    "off_study": StateTraits("Off study", treatment_goes_on=False, gives_decisions=False),
    "superseded": StateTraits("Superseded", treatment_goes_on=False, gives_decisions=False),
    "planning": StateTraits("Planning", treatment_goes_on=False, gives_decisions=False),
    "failed": StateTraits("Failed", treatment_goes_on=False, gives_decisions=False),
    "not_plannable": StateTraits("No plan yet", treatment_goes_on=False, gives_decisions=False),
}


def _step(action: StepAction, summary: str, reason: str, date: dt.date | None = None) -> NextStep:
    # Some routes send only the fields that are set, and programs read `provisional`.
    return NextStep(
        action=action, date=date, summary=summary, reason=reason, withholds=True, provisional=False
    )


def _stopped(kind: StopKind, action: StepAction, facts: Facts) -> NextStep | None:
    if stops := [stop for stop in facts.stops if stop.kind == kind]:
        *earlier, last = (stop.reason for stop in stops)
        reasons = " ".join([*(f"{reason.removesuffix('.')}." for reason in earlier), last])
        return _step(action, stops[-1].title, reasons, facts.today if action == "review" else None)
    return None


def _order_in_doubt(facts: Facts) -> NextStep | None:
    objection, step = facts.order_objection, facts.step
    if not objection and facts.order and facts.has_count_since_order and step and step.withholds:
        objection = f"A count came after the order, and the plan now says: “{step.summary}”."
    if not objection:
        return None
    reason = f"{objection} A physician must write the order again, or end it."
    return _step("review", "Review: the order may no longer fit", reason, facts.today)


def _ordered(facts: Facts) -> NextStep | None:
    is_count_unchecked = facts.has_count_since_order and facts.step is None
    if (order := facts.order) is None or is_count_unchecked:
        return None
    dose, date = dose_text(order.dose, order.dose_ug), long_date(order.date)
    summary = f"Inject {dose} on {date}, by the physician's order"
    sentences = [f"Ordered by: {order.by}.", _against_plan(order, facts), *order.deviations]
    if order.date < facts.today:
        summary = f"Overdue: inject {dose}, by the physician's order for {date}"
        sentences.append(
            f"The injection is overdue by {days_text((facts.today - order.date).days)}."
        )
    return NextStep(
        action="inject",
        date=order.date,
        dose=order.dose,
        summary=summary,
        reason=" ".join(sentences),
        rule="order",
    )


def _against_plan(order: Order, facts: Facts) -> str:
    step, decision = facts.step, facts.decision
    if step is None or decision is None:
        return "There is no plan to compare it with at present."
    if step.withholds or not (decision.dose and decision.date):
        return f"The plan says: “{(step if step.withholds else decision).summary}”."
    planned = f"{dose_text(decision.dose)} on {short_date(decision.date)}"
    if step.provisional:
        needed = "the result of the blood sample" if step.action == "wait" else "a count"
        return f"The plan needs {needed} first. It may then advise {planned}."
    days, more = (order.date - decision.date).days, order.dose - decision.dose
    changes = [f"{days_text(abs(days))} {'later' if days > 0 else 'earlier'}"] * bool(days)
    changes += [f"{dose_text(abs(more))} {'higher' if more > 0 else 'lower'}"] * bool(more)
    compared = f"{listed(changes)} than" if changes else "the same as"
    return f"The order is {compared} the plan, which advises {planned}."


def _no_plan(facts: Facts) -> NextStep | None:
    if facts.has_plan:
        return None
    reason = "Record one CD4 count, or supply both of the patient's parameters λ and ρ."
    return _step("count", "No plan yet: a CD4 count is needed", reason, facts.today)


def _failed(facts: Facts) -> NextStep | None:
    if facts.error is None:
        return None
    return _step("review", "No advice: planning failed", facts.error, facts.today)


def _other_date(facts: Facts) -> NextStep | None:
    if not (facts.is_for_other_date and facts.as_of):
        return None
    summary = f"As of {long_date(facts.as_of)}: not the patient's current advice"
    return _step("none", summary, "This plan was asked for as of another date.")


def _plan_asks(action: StepAction, facts: Facts) -> NextStep | None:
    step = facts.step
    return step if step and step.withholds and step.action == action else None


def _plan_asks_count(facts: Facts) -> NextStep | None:
    step = _plan_asks("count", facts)
    is_late = step and step.date and step.date < facts.today
    return (_count_grown_stale(facts) if is_late else None) or step


def _aged(facts: Facts) -> NextStep | None:
    if facts.valid_until is None or facts.valid_until >= facts.today:
        return None
    summary = f"Out of date: the decision was for {long_date(facts.valid_until)}"
    return _step("review", summary, "Record what was given, or plan again for today.", facts.today)


def _count_grown_stale(facts: Facts) -> NextStep | None:
    """Ask for a count once the last is too old, until the patient is planned again."""
    decision, stale_on = facts.decision, facts.count_stale_on
    has_ended = decision is None or not (decision.date or decision.next_count)
    if has_ended or stale_on is None or facts.today < stale_on:
        return None
    reason = f"The last count is too old for advice, since {short_date(stale_on)}."
    return _step("count", "Take a new count", reason, facts.today)


_SUPERSEDED = _step(
    "none",
    "Superseded: do not follow this plan",
    "The record, the study's settings or the date changed after it was asked for.",
)
_PLANNING = _step("none", "Being planned", "There is no advice until the plan is ready.")
_FORECAST_ONLY = _step("none", "On hold: do not inject", "This plan is only a forecast.")

STATE_RULES: tuple[tuple[AdviceState, Callable[[Facts], NextStep | None]], ...] = (
    # Each row has a state and when it applies. The comment beside it says what ends the state.
    ("superseded", lambda facts: _SUPERSEDED if facts.is_superseded else None),  # Never.
    ("off_study", partial(_stopped, "off_study", "none")),  # Active again; the study reopens.
    ("on_hold", partial(_stopped, "hold", "none")),  # A person ends each hold.
    ("overridden", partial(_stopped, "override", "none")),  # A person, or that injection.
    ("needs_review", partial(_stopped, "query", "review")),  # Each is confirmed or corrected.
    ("needs_review", _order_in_doubt),  # A new order, its end, or the end of the doubt.
    ("ordered", _ordered),  # A person, or that injection.
    ("not_plannable", _no_plan),  # A count, or λ and ρ.
    ("failed", _failed),  # A new plan.
    ("planning", lambda facts: None if facts.decision else _PLANNING),  # A solved plan.
    ("other_date", _other_date),  # Never.
    ("on_hold", lambda facts: _FORECAST_ONLY if facts.is_forecast_only else None),  # Never.
    ("needs_review", partial(_plan_asks, "review")),  # A clinician's review, or new counts.
    ("needs_count", _plan_asks_count),  # A count.
    ("awaiting_result", partial(_plan_asks, "wait")),  # A count, or the sample is voided.
    ("outdated", _aged),  # A new plan.
    ("needs_count", _count_grown_stale),  # A count.
    ("current", lambda facts: facts.step),
)


def advice_from(facts: Facts) -> Advice:
    state, step = next((state, step) for state, rule in STATE_RULES if (step := rule(facts)))
    return Advice(
        state=state,
        headline=step.summary,
        detail=step.reason,
        next_step=step,
        decision=facts.decision if state == "current" else None,
        order=facts.order if state == "ordered" else None,
        checks=facts.checks,
        stops=facts.stops,
        plan_id=facts.plan_id,
        as_of=facts.as_of,
        valid_until=facts.valid_until if state in ("current", "outdated") else None,
        sign_off=facts.sign_off,
    )


def unsaved_advice(request: PlanRequest, result: PlanResult, today: dt.date) -> Advice:
    """Return the advice of a plan that was solved just now and is stored nowhere."""
    facts = Facts(
        today,
        as_of=result.as_of,
        is_forecast_only=request.on_hold,
        decision=result.next_decision,
        step=result.step,
        checks=request.protocol.dose_checks,
    )
    return advice_from(facts)
