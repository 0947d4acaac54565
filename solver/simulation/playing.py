"""Kernels that play simulated courses, with continuous effect durations and no grid."""

import math
from typing import NamedTuple

import numpy as np

from solver._jit import helper, kernel
from solver.control.grid import Tables
from solver.control.policy import tabulated
from solver.model.belief import Draws
from solver.model.flow import Flow, dosed_flow, resting_flow
from solver.model.legs import Leg, days_below, following, injection_cost, trace, travel
from solver.model.problem import SKIP, WEEK, Floats, Ints, Rules

# Columns of a course's tally.
COST, CELL_DAYS, DAYS_BELOW, INJECTIONS, FINAL_RESTING, FINAL_PROLIFERATING = range(6)
TALLY_COLUMNS = 6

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


class Runs(NamedTuple):
    """The courses to play, and where their results go."""

    draws: Ints
    """[run]: which patient."""
    durations: Floats
    """[run, opportunity]: the effect's length, if that opportunity is taken."""
    tallies: Floats
    daily: Floats
    """[run, day]: CD4, for the first runs only."""


@helper
def _record(rules: Rules, leg: Leg, dose: float, discount: float, runs: Runs, run: int) -> None:
    tallies = runs.tallies
    below = days_below(leg, rules.discount) / rules.days_per_injection
    tallies[run, COST] += discount * (injection_cost(rules, dose) + below)
    tallies[run, CELL_DAYS] += leg.cell_days
    tallies[run, DAYS_BELOW] += days_below(leg, 0.0)
    tallies[run, INJECTIONS] += dose > 0
    tallies[run, FINAL_RESTING], tallies[run, FINAL_PROLIFERATING] = leg.resting, leg.proliferating


@helper
def _begin(patients: Draws, draw: int) -> tuple[Flow, Flow, float, float, float]:
    rates, state = patients.rates[draw], patients.states[draw]
    dosed = dosed_flow(rates, patients.slot, patients.dose)
    return resting_flow(rates), dosed, state[0], state[1], patients.effect_left[draw]


@helper
def _next_visit(day: int) -> int:
    return day + (1 - day) % VISIT_INTERVAL


@kernel
def play_strategy(
    rules: Rules, tables: Tables, patients: Draws, strategy: Strategy, runs: Runs
) -> None:
    """Play a strategy that looks at the true state at each decision."""
    discounts = np.exp(-rules.discount * np.arange(rules.horizon + 1))
    for run in range(len(runs.draws)):
        rates = patients.rates[runs.draws[run]]
        rest, dosed, resting, proliferating, effect = _begin(patients, runs.draws[run])
        day, earliest, dose, waits = patients.day, strategy.day, 0.0, False
        slot, cycle, cycle_start = strategy.slot, strategy.cycle, strategy.cycle_start
        cue, flow_slot, flow_dose = 0, 0, 0.0

        while True:
            if strategy.at_visits and slot == 1:
                earliest, waits = _next_visit(earliest), False
            leg = travel(rules, rest, dosed, resting, proliferating, effect, day, earliest, waits)
            _record(rules, leg, dose, discounts[day], runs, run)
            if run < len(runs.daily):
                days = runs.daily[run, day - patients.day : leg.end - patients.day + 1]
                trace(rest, dosed, resting, proliferating, effect, days)
            day, resting, proliferating = leg.end, leg.resting, leg.proliferating
            if day >= rules.horizon:
                break

            if slot == 1:
                high = resting + proliferating >= rules.threshold + VISIT_MARGIN
                if strategy.at_visits and cycle > 1 and high:
                    earliest, dose, effect = day + 1, 0.0, 0.0
                    continue
                cycle_start = day
            action = strategy.actions[min(cycle, 2) - 1, slot - 1]
            if cue < len(strategy.script):
                action = strategy.script[cue]
                cue += 1
            elif action == FROM_TABLES:
                action, _, _ = tabulated(tables, rules.horizon - day, slot, resting, proliferating)

            dose, effect = tables.doses[action], 0.0
            if action != SKIP:
                effect = runs.durations[run, (cycle - strategy.cycle) * rules.slots + slot - 1]
                if effect < WEEK:
                    cue = len(strategy.script)
                if slot != flow_slot or dose != flow_dose:
                    dosed, flow_slot, flow_dose = dosed_flow(rates, slot, dose), slot, dose
            slot, earliest = following(rules, day, slot, cycle_start, dose)
            waits = slot == 1
            cycle += waits


@kernel
def play_schedule(rules: Rules, patients: Draws, schedule: Floats, runs: Runs) -> None:
    """Play rows of (day, slot, dose), all before the horizon, whatever CD4 does."""
    for run in range(len(runs.draws)):
        rates = patients.rates[runs.draws[run]]
        rest, dosed, resting, proliferating, effect = _begin(patients, runs.draws[run])
        day, dose = patients.day, 0.0
        for row in range(len(schedule) + 1):
            until = int(schedule[row, 0]) if row < len(schedule) else rules.horizon
            leg = travel(rules, rest, dosed, resting, proliferating, effect, day, until, False)
            _record(rules, leg, dose, math.exp(-rules.discount * day), runs, run)
            if run < len(runs.daily):
                days = runs.daily[run, day - patients.day : leg.end - patients.day + 1]
                trace(rest, dosed, resting, proliferating, effect, days)
            if row < len(schedule):
                day, resting, proliferating = leg.end, leg.resting, leg.proliferating
                dose, effect = schedule[row, 2], runs.durations[run, row]
                dosed = dosed_flow(rates, int(schedule[row, 1]), dose)
