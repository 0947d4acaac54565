"""The burden of many simple rules on many patients, and the search for the best of them.

Each patient has the same luck under every rule. The search is by successive halving.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, groupby, product
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.model.basics import MAX_SLOTS, NEVER, WEEK, YEAR, Floats, Ints
from solver.model.flow import Flow, protected_flow
from solver.model.legs import Dynamics, flow_after, follow_leg
from solver.model.protocol import Protocol, Rules
from solver.model.timing import limited_until, room_for_starts

FAILURES_TO_STOP = 2
"""How many cycles in a row must be followed by a count under `stop_below`."""
_INTERVALS = (42, 56, 70, 84, 91, 119)
_LEVELS = (1.4, 1.3, 1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
_STOPS = (0.5, 0.7, 0.9)
"""Levels and stops are multiples of the threshold."""
_ROUNDS = ((0.04, 2_000), (0.2, 150), (1.0, 1))
"""The share of the patients that each round uses, and the number of rules that it keeps."""


class Rule(NamedTuple):
    """At each visit, give one weekly injection for each level that the count is under."""

    every_days: int
    inject_below: tuple[float, ...]
    dose: float
    first_injections: int | None = None
    """The injections at the first visit, whatever the count."""
    stop_below: float | None = None


class Cohort(NamedTuple):
    """Patients and their luck. The first axis of each array is the patient."""

    rates: Floats
    states: Floats
    """The equilibrium, at which the patient rests until day 1."""
    strengths: Floats
    production: Floats
    """[patient, step]: the factor on λ in each step of its drift."""
    durations: Floats
    """[patient, cycle − 1, slot − 1]: how long each effect lasts."""
    errors: Floats
    """[patient, day]: the error in a count's fourth root. Day 0 stands for screening."""


def mean_burdens(
    limits: Rules,
    rules: Sequence[Rule],
    timetable: Callable[[int], Ints],
    cohort: Callable[[float], Cohort],
) -> Floats:
    """Return each rule's mean burden. Neighbours that share an interval and a dose go faster.

    `timetable(every_days)` has a row for each visit: the day of its count, then the day of each
    slot, with 0 for a day that cannot be had. `cohort(dose)` gives the patients at that dose.
    """
    burdens = []
    for (every_days, dose), group in groupby(rules, lambda rule: (rule.every_days, rule.dose)):
        rows = [
            (rule.first_injections or 0, rule.stop_below or 0, *rule.inject_below, 0, 0)
            for rule in group
        ]
        table = np.array([row[: 2 + MAX_SLOTS] for row in rows], float)
        totals, patients, starts = np.zeros(len(rows)), cohort(dose), room_for_starts(limits, ())
        _play(limits, timetable(every_days), table, float(dose), patients, starts, totals)
        burdens.append(totals / len(patients.rates))
    return np.concatenate(burdens)


class _Course(NamedTuple):
    """A course as far as `day`."""

    day: int
    resting: float
    proliferating: float
    burden: float
    last_injection: int
    dosed: Flow
    effect: float
    """The days for which the last injection still acts."""


@kernel
def _play(
    limits: Rules,
    visits: Ints,
    table: Floats,
    dose: float,
    cohort: Cohort,
    starts: Ints,
    totals: Floats,
) -> None:
    for index in range(len(cohort.rates)):
        patient = Dynamics(
            cohort.rates[index], cohort.strengths[index], cohort.production[index], 1
        )
        rest, (resting, proliferating) = protected_flow(patient.rates, 1.0), cohort.states[index]
        screened = _Course(1, resting, proliferating, limits.visit_cost, -NEVER, rest, 0.0)
        luck = cohort.durations[index], cohort.errors[index]
        for row in range(len(table)):
            totals[row] += _burden(
                limits, visits, table[row], dose, patient, screened, luck, starts
            )


@helper
def _burden(
    limits: Rules,
    visits: Ints,
    rule: Floats,
    dose: float,
    patient: Dynamics,
    now: _Course,
    luck: tuple[Floats, Floats],
    starts: Ints,
) -> float:
    """Return one patient's burden under one rule: a row of first injections, stop and levels."""
    (durations, errors), rest = luck, now.dosed
    last_visit, cycles, failures, spent = -1, 0, 0, 0.0
    for number in range(len(visits)):
        counted, start = visits[number, 0], visits[number, 1]
        if counted <= last_visit:
            continue
        now = _live_until(limits, patient, rest, now, counted)
        root = math.sqrt(math.sqrt(now.resting + now.proliferating)) + errors[counted]
        cd4 = round(max(root, 0.0) ** 4)
        if now.last_injection == last_visit:
            failures = failures + 1 if cd4 < rule[1] else 0
        last_visit = counted
        spent += limits.visit_cost * math.exp(-limits.discount * counted) * (counted > 0)

        is_early = cycles > 0 and start < starts[cycles - 1] + limits.gap
        is_barred = is_early or start < limited_until(limits, starts, cycles)
        if is_barred or cd4 > limits.ceiling or failures == FAILURES_TO_STOP:
            continue
        injections = (cd4 < rule[2]) + (cd4 < rule[3]) + (cd4 < rule[4])
        if number == 0 and rule[0] > 0:
            injections = int(rule[0])
        starts[cycles] = start
        cycles += injections > 0
        for slot in range(1, injections + 1):
            day = visits[number, slot]
            if day > 0:
                now = _live_until(limits, patient, rest, now, day)
                dosed, effect = flow_after(patient, cycles, slot, dose), durations[cycles - 1]
                now = _Course(
                    day, now.resting, now.proliferating, now.burden, day, dosed, effect[slot - 1]
                )
                cost = 1 + limits.dose_penalty * dose + limits.visit_cost * (day > last_visit)
                spent += cost * math.exp(-limits.discount * day)
                last_visit = day
    return spent + _live_until(limits, patient, rest, now, limits.horizon).burden


@helper
def _live_until(limits: Rules, patient: Dynamics, rest: Flow, now: _Course, day: int) -> _Course:
    if day <= now.day:
        return now
    leg = follow_leg(
        limits, patient, rest, now.dosed, now.resting, now.proliferating, now.effect,
        now.last_injection, now.day, day, False, patient.rates[:0],
    )  # fmt: skip
    below = leg.weighted_days * math.exp(-limits.discount * now.day) / limits.days_per_injection
    effect, burden = max(now.effect - (day - now.day), 0.0), now.burden + below
    return _Course(
        day, leg.resting, leg.proliferating, burden, now.last_injection, now.dosed, effect
    )


def candidate_rules(protocol: Protocol) -> list[Rule]:
    """List the rules to try, in whole weeks and round counts. A simpler variant comes first."""
    by_gap = (min(WEEK * math.ceil(protocol.gap / parts / WEEK), YEAR) for parts in (1, 2))
    levels = [round(share * protocol.threshold, -1) for share in _LEVELS]
    stops = [round(share * protocol.threshold, -1) for share in _STOPS]
    sizes = range(1, protocol.slots + 1)
    ladders = [ladder for size in sizes for ladder in combinations(levels, size)]
    choices = product(
        sorted({*_INTERVALS, *by_gap}), protocol.doses, ladders, (None, *sizes), (None, *stops)
    )
    return [Rule(days, ladder, dose, first, stop) for days, dose, ladder, first, stop in choices]


def best_rule(rules: Sequence[Rule], burdens: Callable[[Sequence[Rule], float], Floats]) -> Rule:
    """Return the best rule. `burdens(rules, share)` scores rules on a share of the patients."""
    for share, kept in _ROUNDS:
        best = np.argsort(burdens(rules, share), kind="stable")[:kept]
        rules = [rules[index] for index in np.sort(best)]
    return rules[0]
