"""A finished plan with all that an export says about it. No database is needed from here on."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from uuid import NAMESPACE_URL, UUID, uuid5

from app.advice.facts import Order
from app.advice.states import Advice, unsaved_advice
from app.exports.steps import Exported, Planned
from app.planning.request import PlanRequest
from app.planning.result import PlanResult, ScheduledInjection
from app.planning.wording import short_date


@dataclass(frozen=True)
class PatientIdentity:
    study_code: str
    study_name: str
    subject_id: str
    uid: str
    simulated: bool
    study_uid: str
    """Names the study wherever it is served from, and no other study of the same code."""


class EarlierPlan(NamedTuple):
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
    today: dt.date
    """Where the patient is."""
    plan_id: str | None = None
    requested_by: str | None = None
    subject: PatientIdentity | None = None
    other_date: bool = False
    earlier: tuple[EarlierPlan, ...] = ()
    """The plans that were downloaded before this one, oldest first."""
    orders: tuple[Order, ...] = ()
    """Those that earlier files in the same format held."""
    breaches: dict[dt.date, list[str]] = field(default_factory=dict)
    """How recorded injections went against a hold, cap or override, which no plan knows."""
    revision: int = 0
    """Higher in whichever of a patient's files should prevail."""

    @classmethod
    def unsaved(cls, request: PlanRequest, result: PlanResult, now: dt.datetime) -> Self:
        """Return the document of a plan that was solved just now and is stored nowhere."""
        advice = unsaved_advice(request, result, now.date())
        return cls(request, result, advice, requested_at=now, exported_at=now, today=now.date())

    @property
    def schedule(self) -> list[Planned]:
        """Return the injections to come, or only the order, which the plan's dates ignore."""
        return [self.advice.order] if self.advice.order else [*self.result.schedule]

    @property
    def proposed(self) -> list[ScheduledInjection]:
        """Return every injection that this plan or an earlier one proposed, oldest plan first."""
        return [row for plan in self.earlier for row in plan.schedule] + self.result.schedule

    def ended(self, sent: Iterable[Planned], kept: Iterable[Planned]) -> list[Exported]:
        """Return each injection that is sent but not kept: as it was given, or as last planned."""
        given = {(i.cycle, i.slot): i for i in self.result.given}
        last = {(i.cycle, i.slot): i for i in sent}
        places = last.keys() - {(i.cycle, i.slot) for i in kept}
        return [given.get(place) or last[place] for place in sorted(places)]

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


def stable_id(*parts: object) -> UUID:
    return uuid5(NAMESPACE_URL, ":".join(map(str, ("il7-planner", *parts))))


def injection_id(document: PlanDocument, cycle: int, slot: int) -> UUID:
    """Name an injection so that other systems update it after a re-plan, and do not double it."""
    if document.subject is None:
        return stable_id(document.plan_id, cycle, slot)
    # A plan for another date must not overwrite the injections of the patient's real plans.
    series = "other-date" if document.other_date else "patient"
    return stable_id(series, document.subject.uid, cycle, slot)
