"""Three ways to treat the same simulated patient."""

from dataclasses import dataclass, field

import solver
from app.planning.planner import make_plan
from app.planning.request import History, Injection, Measurement, PlanRequest, Simulation
from app.planning.result import PlanResult
from app.trial.design import CALENDAR, POPULATION, PROTOCOL, SCREENING_DAY, Design, Participant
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
        patient.daily_cd4,
        covered or {},
    )


def with_planner(subject: Participant, design: Design) -> Course:
    """Come when the plan asks for a count or an injection, and plan again at every visit."""
    patient = subject.untreated()
    population = POPULATION.model_copy(update={"log_sd": design.log_sd})
    measurements: list[Measurement] = []
    covered: dict[str, list[bool]] = {"lambda": [], "rho": [], "next_count": []}
    truth = {"lambda": subject.problem.parameters.lambda_, "rho": subject.problem.parameters.rho}

    def plan(day: int) -> PlanResult:
        injections = [Injection(date=CALENDAR.date(i.day), dose=i.dose) for i in patient.given]
        request = PlanRequest(
            start_date=CALENDAR.day_one,
            as_of=CALENDAR.date(day),
            population=population,
            protocol=PROTOCOL,
            simulation=Simulation(runs=0),
            history=History(measurements=measurements, injections=injections),
        )
        return make_plan(request).result

    day, is_count_day, expected = SCREENING_DAY, True, None
    while day < PROTOCOL.horizon_days:
        if is_count_day:
            _, cd4, ki67 = patient.count(day)
            ki67 = ki67 if design.measure_ki67 else None
            measurements.append(Measurement(date=CALENDAR.date(day), cd4=cd4, ki67_count=ki67))
            if expected and cd4:
                covered["next_count"].append(expected.cd4_p05 <= cd4 <= expected.cd4_p95)
        result = plan(day)
        if is_count_day and result.estimate:
            for name in truth.keys() & result.estimate.keys():
                interval = result.estimate[name]
                covered[name].append(interval.p05 <= truth[name] <= interval.p95)

        decision = result.next_decision
        if decision.day == day and decision.dose:
            patient.inject(day, decision.dose)
            result = plan(day)

        expected = result.next_decision.next_count
        count_day = CALENDAR.day(expected.date) if expected else PROTOCOL.horizon_days
        count_day = max(count_day, day + 1)  # A simulated day has only one result.
        day = min([count_day, *(injection.day for injection in result.schedule)])
        is_count_day = day == count_day
    return _finished(patient, len(measurements), covered)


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
    for visit in visits:
        if visit == 1 or (patient.count(visit).cd4 or 0) < PROTOCOL.threshold + VISIT_MARGIN:
            cycle_end = min(visit + WEEK * PROTOCOL.injections_per_cycle, PROTOCOL.horizon_days)
            for day in range(visit, cycle_end, WEEK):
                patient.inject(day, max(PROTOCOL.doses))
    return _finished(patient, counts=len(visits) + 1)  # With the screening count.
