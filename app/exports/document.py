"""A finished plan with all that an export says about it. No database is needed from here on."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from app.advice.states import Advice, unsaved_advice
from app.planning.request import PlanRequest
from app.planning.result import GivenInjection, PlanResult, ScheduledInjection
from app.planning.wording import short_date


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
    today: dt.date
    """Where the patient is."""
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
        advice = unsaved_advice(request, result, now.date())
        return cls(request, result, advice, requested_at=now, exported_at=now, today=now.date())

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
