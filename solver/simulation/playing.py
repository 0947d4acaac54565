"""Kernels that play simulated courses, with continuous effect durations and no grid."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.control.grid import Tables
from solver.control.policy import tabulated
from solver.model.basics import SKIP, WEEK, Floats, Ints
from solver.model.belief import Belief, Draws
from solver.model.flow import Flow, protected_flow
from solver.model.legs import Dynamics, Leg, Point, flow_after, follow_leg
from solver.model.protocol import Rules
from solver.model.timing import (
    following,
    injection_cost,
    limited_until,
    may_start,
    must_skip,
    routine_visits,
)

# Columns of a course's tally.
COST, CELL_DAYS, DAYS_BELOW, INJECTIONS, VISITS, FINAL_RESTING, FINAL_PROLIFERATING = range(7)
TALLY_COLUMNS = 7

FROM_TABLES = -1
VISIT_INTERVAL = 91
VISIT_MARGIN = 50.0


class Strategy(NamedTuple):
    actions: Ints
    """[first cycle or later, slot − 1]: an action, or FROM_TABLES."""
    script: Ints
    """Actions that override those, in order, for as long as every effect lasts its week."""
    at_visits: bool
    """Whether cycles start at quarterly visits, and not at the threshold."""
    day: int
    slot: int
    cycle: int
    cycle_start: int
    """The first decision."""
    starts: Ints
    """The starts of the cycles before it, with room for the rest."""


class Runs(NamedTuple):
    """The courses to play, and where their results go."""

    draws: Ints
    """[run]: which patient."""
    durations: Floats
    """[run, opportunity]: the effect's length, if that opportunity is taken."""
    tallies: Floats
    daily: Floats
    """[run, day]: CD4, for the first runs only."""


Player = Callable[[Draws, Runs], None]


# These two return arrays, which a helper may not.


@kernel
def _begin(
    patients: Draws, runs: Runs, run: int
) -> tuple[Dynamics, Flow, Flow, float, float, float]:
    draw = runs.draws[run]
    strengths = patients.strengths[min(draw, len(patients.strengths) - 1)]
    production = patients.production[min(draw, len(patients.production) - 1)]
    patient = Dynamics(patients.rates[draw], strengths, production, patients.origin)
    dosed = flow_after(patient, patients.cycle, patients.slot, patients.dose)
    state, rest = patients.states[draw], protected_flow(patient.rates, 1.0)
    return patient, rest, dosed, state[0], state[1], patients.effect_left[draw]


@kernel
def _trace_from(runs: Runs, run: int, days: int) -> Floats:
    """Return where a run's daily CD4 goes after so many days. It is empty if not traced."""
    return runs.daily[run, days:] if run < len(runs.daily) else runs.tallies[0, :0]


@helper
def _record(
    rules: Rules, leg: Leg, day: int, dose: float, last_visit: int, discount: float, tally: Floats
) -> None:
    below = leg.weighted_days / rules.days_per_injection
    visits, visits_cost = routine_visits(rules, last_visit, day, leg.end)
    tally[COST] += discount * (injection_cost(rules, dose) + below + visits_cost)
    tally[CELL_DAYS] += leg.cell_days
    tally[DAYS_BELOW] += leg.days_below
    tally[INJECTIONS] += dose > 0
    tally[VISITS] += visits + (dose > 0)
    tally[FINAL_RESTING], tally[FINAL_PROLIFERATING] = leg.resting, leg.proliferating


@helper
def _next_visit(rules: Rules, day: int) -> int:
    day += (1 - day) % VISIT_INTERVAL
    while not may_start(rules, day):
        day += 1
    return day


@kernel
def play_strategy(
    rules: Rules, tables: Tables, strategy: Strategy, patients: Draws, runs: Runs
) -> None:
    """Play a strategy that looks at the true state at each decision."""
    discounts = np.exp(-rules.discount * np.arange(rules.horizon + 1))
    for run in range(len(runs.draws)):
        patient, rest, dosed, resting, proliferating, effect = _begin(patients, runs, run)
        day, earliest, dose, waits = patients.day, strategy.day, 0.0, False
        slot, cycle, cycle_start = strategy.slot, strategy.cycle, strategy.cycle_start
        injected, visited, tally = patients.last_injection, patients.last_visit, runs.tallies[run]
        cue = 0

        while True:
            if strategy.at_visits and slot == 1:
                earliest, waits = _next_visit(rules, earliest), False
            leg = follow_leg(
                rules, patient, rest, dosed, resting, proliferating, effect, injected, day,
                earliest, waits, _trace_from(runs, run, day - patients.day),
            )  # fmt: skip
            _record(rules, leg, day, dose, visited, discounts[day], tally)
            day, resting, proliferating = leg.end, leg.resting, leg.proliferating
            if day >= rules.horizon:
                break

            cd4 = resting + proliferating
            if slot == 1:
                is_high = cd4 >= rules.threshold + VISIT_MARGIN or cd4 > rules.ceiling
                if strategy.at_visits and cycle > 1 and is_high:
                    tally[VISITS] += 1
                    tally[COST] += discounts[day] * rules.visit_cost
                    earliest, dose, effect, visited = day + 1, 0.0, 0.0, day
                    continue
                cycle_start = day
            action = strategy.actions[min(cycle, 2) - 1, slot - 1]
            if cue < len(strategy.script):
                action = strategy.script[cue]
                cue += 1
            elif action == FROM_TABLES:
                point = Point(day, slot, cycle, cycle_start, injected, resting, proliferating)
                action, _ = tabulated(rules, tables, point)
            if must_skip(rules, slot, day, cd4):
                action = SKIP

            dose, effect = tables.doses[action], 0.0
            if action != SKIP:
                effect = runs.durations[run, (cycle - strategy.cycle) * rules.slots + slot - 1]
                if effect < WEEK:
                    cue = len(strategy.script)
                dosed, injected = flow_after(patient, cycle, slot, dose), day
            slot, earliest = following(rules, day, slot, cycle_start, dose)
            waits, visited = slot == 1, injected
            if waits:
                strategy.starts[cycle - 1] = cycle_start
                earliest = max(earliest, limited_until(rules, strategy.starts, cycle))
                cycle += 1


@kernel
def play_schedule(rules: Rules, schedule: Floats, patients: Draws, runs: Runs) -> None:
    """Play rows of (day, slot, dose), all before the horizon, whatever CD4 does."""
    for run in range(len(runs.draws)):
        patient, rest, dosed, resting, proliferating, effect = _begin(patients, runs, run)
        day, dose = patients.day, 0.0
        injected, visited = patients.last_injection, patients.last_visit
        cycle = patients.cycle if injected >= 1 else 0
        for row in range(len(schedule) + 1):
            until = int(schedule[row, 0]) if row < len(schedule) else rules.horizon
            leg = follow_leg(
                rules, patient, rest, dosed, resting, proliferating, effect, injected, day, until,
                False, _trace_from(runs, run, day - patients.day),
            )  # fmt: skip
            discount = math.exp(-rules.discount * day)
            _record(rules, leg, day, dose, visited, discount, runs.tallies[run])
            if row < len(schedule):
                day, resting, proliferating = leg.end, leg.resting, leg.proliferating
                slot, dose = int(schedule[row, 1]), schedule[row, 2]
                effect = runs.durations[run, row]
                cycle, injected, visited = max(cycle + (slot == 1), 1), day, day
                dosed = flow_after(patient, cycle, slot, dose)


def play_batch(play: Player, days: int, belief: Belief, durations: Floats, traced: int) -> Runs:
    size = len(durations)
    draws = np.arange(size) % len(belief.draws.states)
    batch = Runs(draws, durations, np.zeros((size, TALLY_COLUMNS)), np.empty((traced, days + 1)))
    play(belief.draws, batch)
    return batch
