"""Three ways to treat the same simulated patient."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import solver
from app.planning.request import Protocol
from app.trial.design import PROTOCOL, Participant
from app.trial.follow_up import FollowUp
from app.trial.patient import VirtualPatient
from app.trial.quarterly import follow_quarterly
from solver.model import WEEK


@dataclass(frozen=True)
class Course:
    """What happened to one patient in one arm."""

    cost: float
    days_below: float
    injections: int
    counts: int
    visits: int
    drug: float
    """The sum of the doses, in µg/kg."""
    daily_cd4: list[float]
    covered: dict[str, list[bool]] = field(default_factory=dict)
    """For `lambda`, `rho` and `next_count`: whether each 90% interval held the truth."""


def _finished(
    subject: Participant,
    patient: VirtualPatient,
    counts: int,
    covered: dict[str, list[bool]] | None = None,
) -> Course:
    patient.live_until(subject.problem.protocol.horizon)
    return Course(
        patient.cost,
        patient.days_below,
        len(patient.given),
        counts,
        len(patient.visit_days),
        sum(injection.dose for injection in patient.given),
        patient.daily_cd4,
        covered or {},
    )


def with_planner(subject: Participant, settings: Mapping[str, Any], measure_ki67: bool) -> Course:
    """Do whatever the planner gives as the next step. `settings` are parts of a plan request."""
    follow_up = FollowUp(subject.untreated(), settings, measure_ki67 and subject.has_ki67)
    covered: dict[str, list[bool]] = {
        "lambda": [],
        "rho": [],
        "next_count": follow_up.forecast_held,
    }
    counted = 0
    for case in follow_up.run():
        if counted < (counted := len(case.posterior.counts)):
            for name in {"lambda_", "rho"} & set(case.posterior.estimated):
                low, _, high = case.posterior.interval(name)
                truth = getattr(subject.problem.parameters, name)
                covered[name.rstrip("_")].append(low <= truth <= high)
    return _finished(subject, follow_up.patient, len(follow_up.counts), covered)


def with_perfect_knowledge(subject: Participant) -> Course:
    """The optimal policy for the true rates, on the true state. It does not foresee waning."""
    patient, values = subject.untreated(), solver.solve(subject.problem)
    while course := solver.advise(values, patient.truth, patient.given).course:
        if course[0].dose:
            patient.inject(course[0].day, course[0].dose)
        patient.live_until(min(course[0].day + WEEK, subject.problem.protocol.horizon))
    return _finished(subject, patient, counts=0)


def with_quarterly_visits(subject: Participant, protocol: Protocol = PROTOCOL) -> Course:
    """The INSPIRE trials' rule, on the count taken for each visit."""
    patient = subject.untreated()
    return _finished(subject, patient, len(follow_quarterly(patient, protocol)))
