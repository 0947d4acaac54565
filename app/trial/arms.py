"""The ways to treat a virtual patient: by the planner, by a rule, and with perfect knowledge."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import solver
from app.planning.case import Case
from app.planning.next_step import expected_count, next_step
from app.planning.request import History, Injection, Measurement, PlanRequest, Protocol, Simulation
from app.planning.result import NextStep
from app.planning.timeline import clinic_calendar
from app.trial.patient import CALENDAR, SCREENING_DAY, Participant, VirtualPatient
from app.trial.rules import follow_rule
from solver.model import LONGEST_INTERVAL, WEEK
from solver.rules import Rule


class FollowUp:
    """The clinic acts only on a result's `next_step`, and plans again whenever the product would.

    Asked for a review, its clinician goes on, unless the response is lost and `stops_when_lost`.
    """

    def __init__(
        self,
        patient: VirtualPatient,
        settings: Mapping[str, Any],
        measure_ki67: bool = True,
        *,
        stops_when_lost: bool = True,
    ) -> None:
        self.patient, self._settings, self._protocol = patient, settings, settings["protocol"]
        self._measure_ki67, self._stops_when_lost = measure_ki67, stops_when_lost
        self.counts: list[Measurement] = []
        self.forecast_held: list[bool] = []
        """For each count after the first: whether it fell within its 90% interval."""
        self._skipped: list[dt.date] = []
        self._reviewed: list[str] = []

    def run(self) -> Iterator[Case]:
        """Follow the patient to the horizon, and yield each plan for the trial's own measures."""
        self._count(SCREENING_DAY)
        day = SCREENING_DAY + self._protocol.result_delay_days
        while day < self._protocol.horizon_days:
            case, counted = Case.of(self._request(day)), len(self.counts)
            yield case
            day = self._act(next_step(case), day)
            for count in self.counts[counted:]:
                low, high = expected_count(case, case.calendar.day(count.date), shots=[])
                self.forecast_held.append(low <= (count.cd4 or 0) <= high)

    def _result_day(self, count: Measurement) -> int:
        return CALENDAR.day(count.date) + int(self._protocol.result_delay_days)

    def _request(self, day: int) -> PlanRequest:
        history = History(
            measurements=[count for count in self.counts if self._result_day(count) <= day],
            pending=[count.date for count in self.counts if self._result_day(count) > day],
            injections=[
                Injection(date=CALENDAR.date(i.day), dose=i.dose) for i in self.patient.given
            ],
            skipped=self._skipped,
        )
        return PlanRequest(
            **self._settings,
            start_date=CALENDAR.day_one,
            as_of=CALENDAR.date(day),
            simulation=Simulation(runs=0),
            history=history,
            reviewed=self._reviewed,
        )

    def _act(self, step: NextStep, today: int) -> int:
        """Take the step, and return the day on which to plan again."""
        horizon, last_count = int(self._protocol.horizon_days), CALENDAR.day(self.counts[-1].date)
        day, takes_count = CALENDAR.day(step.date) if step.date else horizon, step.takes_count
        if step.action == "review":
            if not (self._stops_when_lost and step.rule == "lost_response"):
                self._reviewed.append(step.doubt or "")
                return today
            quarterly = range(last_count + LONGEST_INTERVAL, horizon)
            day = clinic_calendar(self._protocol, CALENDAR).first_open(quarterly) or horizon
            takes_count = True
        if takes_count and step.dose is None:
            day = max(day, last_count + 1)  # A simulated day has only one result.
        results = [back for count in self.counts if (back := self._result_day(count)) > today]
        if results and results[0] <= day:
            return results[0]
        if day >= horizon:
            return horizon
        if takes_count and last_count < day:
            self._count(day)
        if step.dose:
            self.patient.inject(day, step.dose)
        if step.action == "skip":
            self._skipped.append(CALENDAR.date(day))
            return CALENDAR.day(step.open_until or CALENDAR.date(day)) + 1
        return day

    def _count(self, day: int) -> None:
        _, cd4, ki67 = self.patient.count(day)
        ki67 = ki67 if self._measure_ki67 else None
        self.counts.append(Measurement(date=CALENDAR.date(day), cd4=cd4, ki67_count=ki67))


@dataclass(frozen=True)
class Course:
    """What happened to one patient in one arm. An older stored course has only the first four."""

    injections: int
    days_below: float
    visits: int
    drug: float
    """The sum of the doses, in µg/kg."""
    burden: float | None = None
    cost: float = 0.0
    """The burden without that of visits."""
    counts: int = 0
    cycles: int = 0
    is_above: list[bool] = field(default_factory=list)
    """Whether the true CD4 is above the threshold on day 1, 8, 15 and so on."""
    covered: dict[str, list[bool]] = field(default_factory=dict)
    """For `lambda`, `rho` and `next_count`: whether each 90% interval held the truth."""
    lost_after: int | None = None
    """The cycles begun when the planner first warned that the response was lost."""


def with_planner(
    subject: Participant, settings: Mapping[str, Any], ki67: bool, *, stops: bool = True
) -> Course:
    """Do whatever the planner gives as the next step. `settings` are parts of a plan request."""
    patient = subject.untreated()
    clinic = FollowUp(patient, settings, ki67 and subject.has_ki67, stops_when_lost=stops)
    covered: dict[str, list[bool]] = {"lambda": [], "rho": [], "next_count": clinic.forecast_held}
    counted, lost_after = 0, None
    for case in clinic.run():
        if case.situation.has_lost_response:
            lost_after = lost_after or patient.given[-1].cycle
        if counted < (counted := len(case.posterior.counts)):
            for name in {"lambda_", "rho"} & set(case.posterior.estimated):
                low, _, high = case.posterior.interval(name)
                truth = getattr(subject.problem.parameters, name)
                covered[name.rstrip("_")].append(bool(low <= truth <= high))
    course = _finished(subject, patient, len(clinic.counts))
    return replace(course, covered=covered, lost_after=lost_after)


def with_rule(subject: Participant, protocol: Protocol, rule: Rule) -> Course:
    patient = subject.untreated()
    return _finished(subject, patient, len(follow_rule(patient, protocol, rule)))


def with_perfect_knowledge(subject: Participant) -> Course:
    """Follow the optimal policy for the true patient, and give no cycle whose response is lost.

    It knows each day's CD4 and each cycle's strength. It does not foresee drift.
    """
    patient, traits, protocol = subject.untreated(), subject.traits, subject.problem.protocol
    strengths = traits.strengths[: protocol.horizon // protocol.gap + 1]
    truth = subject.with_survival_at(max(protocol.doses))
    truth = replace(truth, strengths=strengths if len(set(strengths)) > 1 else strengths[:1])
    values = solver.solve(replace(subject.problem, parameters=truth))
    belief = solver.Belief.known(truth)
    while (advice := solver.advise(values, belief, patient.given)).course:
        step = advice.course[0]
        if advice.opening.cycle == traits.lost_from:
            break
        is_due = step.day <= belief.day + WEEK  # A later step is decided again, from the true CD4.
        if is_due and step.dose:
            patient.inject(step.day, step.dose)
        day = min((step.day if is_due else belief.day) + WEEK, protocol.horizon)
        patient.live_until(day)
        state = solver.State(*patient.truth.draws.states[0])
        belief = solver.Belief.known(truth, state, day, last_injection=patient.given[-1].day)
    return _finished(subject, patient, counts=0)


def _finished(subject: Participant, patient: VirtualPatient, counts: int) -> Course:
    protocol, objective = subject.problem.protocol, subject.objective
    patient.live_until(protocol.horizon)
    visits = sum(math.exp(-objective.discount * max(day, 0)) for day in patient.visit_days)
    return Course(
        injections=len(patient.given),
        days_below=patient.days_below,
        visits=len(patient.visit_days),
        drug=sum(injection.dose for injection in patient.given),
        burden=patient.cost + objective.visit_cost * visits,
        cost=patient.cost,
        counts=counts,
        cycles=sum(injection.slot == 1 for injection in patient.given),
        is_above=[cd4 >= protocol.threshold for cd4 in patient.daily_cd4[::WEEK]],
    )
