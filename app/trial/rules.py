"""Simple rules within a protocol's limits: a clinic that follows one, and the search for the best.

The clinic treats a virtual patient. The search uses the solver's kernel, which shares only the
timetable with it, so each checks the other.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

import solver
from app.planning.request import Protocol
from app.planning.timeline import solver_protocol
from app.trial.patient import CALENDAR, PROTOCOL, SCREENING_DAY, Participant, VirtualPatient, enrol
from app.trial.scenarios import Scenario
from solver.model import (
    LONGEST_INTERVAL,
    MAX_SLOTS,
    WEEK,
    YEAR,
    Floats,
    draw_durations,
    soonest_start,
)
from solver.population import ENROLMENT_WINDOW
from solver.rules import FAILURES_TO_STOP, Cohort, Rule, mean_burdens
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN


def quarterly_rule(protocol: Protocol) -> Rule:
    """Return the INSPIRE trials' rule. Whoever is low by enrolment starts with a full cycle."""
    slots = protocol.injections_per_cycle
    first = slots if protocol.threshold >= ENROLMENT_WINDOW[1] else None
    levels = (protocol.threshold + VISIT_MARGIN,) * slots
    return Rule(VISIT_INTERVAL, levels, max(protocol.doses), first)


def timetable(protocol: Protocol, every_days: int) -> list[list[int]]:
    """List each visit: the day of its count, then the day of each slot, with 0 for none.

    A visit on a closed day moves to the next clinic day. Later visits move only to keep the gap.
    """
    visits, horizon, delay = [], protocol.horizon_days, protocol.result_delay_days
    calendar = solver_protocol(protocol, CALENDAR).calendar
    soonest = max(1, SCREENING_DAY + delay)
    while start := calendar.first_open(range(soonest, horizon)):
        days = [start]
        for slot in range(1, protocol.injections_per_cycle):
            due = max(start + WEEK * slot, max(days) + WEEK)
            closed_from = min(due + protocol.visit_window_days + 1, horizon)
            days.append(next(filter(calendar.may_inject, range(due, closed_from)), 0))
        days = days if calendar.may_start(start) else [0] * len(days)
        visits.append([calendar.first_open(range(start - delay, 0, -1)) or 0, *days])
        due = start + every_days - (start - 1) % every_days
        soonest = max(due, start + min(protocol.min_cycle_gap_days, every_days))
    return visits


def follow_rule(patient: VirtualPatient, protocol: Protocol, rule: Rule) -> list[solver.Count]:
    """Treat a patient by a rule, and return the counts. The first visit may use the screening."""
    limits = solver_protocol(protocol, CALENDAR).rules(solver.Objective())
    counts, failures = [patient.count(SCREENING_DAY)], 0
    for number, (counted, *days) in enumerate(timetable(protocol, rule.every_days)):
        last_visit = max(0, *patient.visit_days)
        if counted > last_visit:
            counts.append(patient.count(counted))
        elif number:  # Its count would fall within the cycle before.
            continue
        cd4 = counts[-1].cd4 or 0
        if patient.given and patient.given[-1].day == last_visit:
            failures = failures + 1 if cd4 < (rule.stop_below or 0) else 0
        starts = [injection.day for injection in patient.given if injection.slot == 1]
        is_barred = days[0] < soonest_start(limits, starts) or cd4 > limits.ceiling
        if not is_barred and failures < FAILURES_TO_STOP:
            by_count = sum(cd4 < level for level in rule.inject_below)
            injections = by_count if number else rule.first_injections or by_count
            for day in filter(None, days[:injections]):
                patient.inject(day, rule.dose)
    return counts


def rule_scorer(
    subjects: Sequence[Participant], protocol: Protocol
) -> Callable[[Sequence[Rule], float], Floats]:
    """Return a function that gives rules' mean burdens on the first share of these patients."""
    cohort = cache(lambda dose: _cohort(subjects, dose))
    limits = solver_protocol(protocol, CALENDAR).rules(subjects[0].objective)

    def visits(every_days: int) -> np.ndarray:
        rows = timetable(protocol, every_days)
        return np.array(rows, np.int64).reshape(-1, 1 + protocol.injections_per_cycle)

    def burdens(rules: Sequence[Rule], share: float) -> Floats:
        size = math.ceil(share * len(subjects))
        return mean_burdens(
            limits, rules, visits, lambda dose: Cohort(*(part[:size] for part in cohort(dose)))
        )

    return burdens


def _cohort(subjects: Sequence[Participant], dose: float) -> Cohort:
    """Return the patients as the kernel takes them, with the same luck at every dose."""
    first, size = subjects[0], len(subjects)
    rng, horizon = np.random.default_rng(first.seed), first.problem.protocol.horizon
    parameters = [subject.with_survival_at(dose) for subject in subjects]
    traits = [subject.traits for subject in subjects]
    strengths = np.array([each.strengths for each in traits])
    # λ drifts week by week. The kernel holds it at its mean in each quarter.
    weekly = np.array([[each.drift * math.sqrt(WEEK / YEAR)] for each in traits])
    quarters, weeks = horizon // LONGEST_INTERVAL + 1, LONGEST_INTERVAL // WEEK
    walk = np.exp(weekly * rng.standard_normal((size, quarters * weeks)).cumsum(axis=1))
    durations = draw_durations(rng, first.problem.parameters.eta, (strengths.size, MAX_SLOTS))
    return Cohort(
        np.array([each.rates for each in parameters]),
        np.array([each.equilibrium for each in parameters]),
        strengths,
        walk.reshape(size, quarters, weeks).mean(axis=2),
        durations.reshape(*strengths.shape, MAX_SLOTS),
        rng.normal(0, first.error_sd, (size, horizon)),
    )


def compile_kernels() -> None:
    """Compile the search's kernel, by playing one rule on one patient."""
    rule_scorer(enrol(1, Scenario.PAPER, 0), PROTOCOL)([quarterly_rule(PROTOCOL)], 1.0)
