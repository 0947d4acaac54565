"""The ways to treat a virtual patient: by the planner, by a rule, and with perfect knowledge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import solver
from app.planning.request import Protocol
from app.trial.design import Participant
from app.trial.follow_up import FollowUp
from app.trial.patient import VirtualPatient
from app.trial.rules import follow_rule
from solver.model import WEEK
from solver.rules import Rule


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
