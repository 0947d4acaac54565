"""A finished plan with all that an export says about it. No database is needed from here on."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from app.planning.request import PlanRequest
from app.planning.result import (
    GivenInjection,
    NextDecision,
    PlanResult,
    PlanWarning,
    ScheduledInjection,
)
from app.planning.wording import long_date, short_date
from app.plans.advice import Advice, last_valid_date, outdated_headline

FORECAST_NOTE = (
    "Only the next decision is advice. Later injections are a forecast, which assumes that every "
    "effect lasts its week; they will move as counts come in."
)
GIVEN_NOTE = "This injection is in the record."
DROPPED_NOTE = "An earlier plan had this injection; this plan does not."


@dataclass(frozen=True)
class PatientIdentity:
    """The patient of a study whom a plan is for."""

    study_code: str
    study_name: str
    subject_id: str
    uid: str
    simulated: bool
    study_uid: str
    """Names the study wherever it is served from, and no other study of the same code."""


@dataclass(frozen=True)
class EarlierPlan:
    """One of the patient's older plans, which another system may hold in the same format."""

    id: str
    schedule: list[ScheduledInjection]


@dataclass(frozen=True)
class PlanDocument:
    request: PlanRequest
    result: PlanResult
    advice: Advice
    requested_at: dt.datetime
    exported_at: dt.datetime
    plan_id: str | None = None
    requested_by: str | None = None
    subject: PatientIdentity | None = None
    other_date: bool = False
    earlier: tuple[EarlierPlan, ...] = ()
    """Oldest first."""
    revision: int = 0
    """Higher in whichever of a patient's files should prevail."""

    @classmethod
    def unsaved(cls, request: PlanRequest, result: PlanResult, now: dt.datetime) -> Self:
        """A plan that was solved just now and is stored nowhere."""
        decision = result.next_decision
        last = last_valid_date(decision)
        advice = Advice(state="on_hold", headline=decision.summary, detail=decision.reason)
        if last and last < now.date():
            headline = outdated_headline(last)
            advice = Advice(state="outdated", headline=headline, detail="Plan again for today.")
        elif not request.on_hold:
            current = {"state": "current", "decision": decision, "valid_until": last}
            advice = advice.model_copy(update=current)
        return cls(request, result, advice, requested_at=now, exported_at=now)

    def no_longer_planned(self) -> list[ScheduledInjection | GivenInjection]:
        """Each injection that only earlier plans hold: as it was given, or else as last planned."""
        planned = {(i.cycle, i.slot) for i in self.result.schedule}
        given = {(i.cycle, i.slot): i for i in self.result.given}
        sent = {(i.cycle, i.slot): i for plan in self.earlier for i in plan.schedule}
        return [given.get(place) or sent[place] for place in sorted(sent.keys() - planned)]

    @property
    def patient_name(self) -> str:
        if self.subject is None:
            return self.request.label.strip() or "Unlabelled plan"
        return self.subject.subject_id + (" (simulated)" if self.subject.simulated else "")

    @property
    def provenance(self) -> str:
        plan = f"Plan {self.plan_id}" if self.plan_id else "Unsaved plan"
        as_of, solver = short_date(self.result.as_of), self.result.method.solver_version
        return f"{plan}, as of {as_of}, solver version {solver}."


def injection_status(advice: Advice, injection: ScheduledInjection) -> str:
    """`advice` for the next injection, `forecast` for later ones, or why there is no advice."""
    decision = advice.decision
    if decision is None:
        return advice.state
    is_next = decision.action == "inject" and decision.date == injection.date
    return "advice" if is_next else "forecast"


def cautions(decision: NextDecision, warnings: list[PlanWarning]) -> list[str]:
    """What must travel with a decision, in a format that has room only for paragraphs."""
    firmness, count = decision.firmness, decision.next_count
    return [
        *([f"This decision is {firmness.level}. {firmness.summary}"] if firmness else []),
        *([f"Next count: {long_date(count.date)}. {count.reason}"] if count else []),
        *(f"Warning: {warning.message}" for warning in warnings),
    ]


def status_words(status: str) -> str:
    """On hold"""
    return {"outdated": "Out of date", "other_date": "For another date"}.get(
        status, status.replace("_", " ").capitalize()
    )
