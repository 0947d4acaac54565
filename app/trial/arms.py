"""Three ways to treat the same simulated patient."""

from dataclasses import dataclass, field

import solver
from app.trial.design import POPULATION, PROTOCOL, SCREENING_DAY, Design, Participant
from app.trial.follow_up import FollowUp
from app.trial.patient import VirtualPatient
from solver.model import WEEK
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN


@dataclass(frozen=True)
class Course:
    """What happened to one patient in one arm."""

    cost: float
    days_below: float
    injections: int
    counts: int
    visits: int
    daily_cd4: list[float]
    covered: dict[str, list[bool]] = field(default_factory=dict)
    """For `lambda`, `rho` and `next_count`: whether each 90% interval held the truth."""


def _finished(
    patient: VirtualPatient, counts: int, covered: dict[str, list[bool]] | None = None
) -> Course:
    patient.live_until(PROTOCOL.horizon_days)
    return Course(
        patient.cost,
        patient.days_below,
        len(patient.given),
        counts,
        len(patient.visit_days),
        patient.daily_cd4,
        covered or {},
    )


def with_planner(subject: Participant, design: Design) -> Course:
    """Do whatever the planner gives as the next step."""
    settings = {
        "model": design.model,
        "population": POPULATION.model_copy(update={"log_sd": design.log_sd}),
        "protocol": PROTOCOL,
        "objective": design.objective,
    }
    follow_up = FollowUp(subject.untreated(), settings, design.measure_ki67)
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
    return _finished(follow_up.patient, len(follow_up.counts), covered)


def with_perfect_knowledge(subject: Participant) -> Course:
    """The optimal policy for the true rates, on the true state. It does not foresee waning."""
    patient, values = subject.untreated(), solver.solve(subject.problem)
    while course := solver.advise(values, patient.truth, patient.given).course:
        if course[0].dose:
            patient.inject(course[0].day, course[0].dose)
        patient.live_until(min(course[0].day + WEEK, PROTOCOL.horizon_days))
    return _finished(patient, counts=0)


def with_quarterly_visits(subject: Participant) -> Course:
    """The INSPIRE trials' rule, on the count taken at each visit."""
    patient, visits = subject.untreated(), range(1, PROTOCOL.horizon_days, VISIT_INTERVAL)
    patient.count(SCREENING_DAY)
    for visit in visits:
        if visit == 1 or (patient.count(visit).cd4 or 0) < PROTOCOL.threshold + VISIT_MARGIN:
            cycle_end = min(visit + WEEK * PROTOCOL.injections_per_cycle, PROTOCOL.horizon_days)
            for day in range(visit, cycle_end, WEEK):
                patient.inject(day, max(PROTOCOL.doses))
    return _finished(patient, counts=len(visits) + 1)  # With the screening count.
