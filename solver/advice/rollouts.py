"""One choice for a patient whose future is uncertain too.

Each dose is played to the horizon on every draw, with the draw's own drift, strengths and luck, and
with the median patient's policy after it. That is one step of policy improvement over the whole
posterior. The same courses show what a count on the day would be worth.
"""

import math

import numpy as np

from solver.advice.averaging import Choice
from solver.control.look_ahead import open_actions
from solver.control.policy import cheapest
from solver.control.sweep import solve
from solver.model.basics import Floats
from solver.model.belief import Belief, draw_durations
from solver.model.history import Opening, remaining
from solver.model.legs import Point
from solver.model.problem import Problem
from solver.simulation.forecasts import moved_on
from solver.simulation.outcomes import play_batch, with_error
from solver.simulation.playing import COST
from solver.simulation.strategies import OPTIMAL, opportunities, player

_NODES = 32
"""A coarse grid serves, since its policy only carries on from the choice."""
_GROUPS = 16
_COUNT_RANGES = 8


def choose_by_rollout(problem: Problem, belief: Belief, opening: Opening, day: int) -> Choice:
    patients, rules = moved_on(belief, day), problem.rules
    median = moved_on(belief.central, day).draws.states[0]
    point = Point(day, opening.slot, opening.cycle, opening.cycle_start, day, *median.tolist())
    doses = problem.action_doses[slice(*open_actions(rules, len(problem.action_doses), point))]
    if len(doses) == 1:
        return Choice(float(doses[0]), {float(doses[0]): 0.0}, 1.0)

    values, rng = solve(remaining(problem, opening), _NODES), np.random.default_rng(opening.cycle)
    cd4 = patients.draws.states.sum(axis=1)
    luck = draw_durations(rng, problem.parameters.eta, (len(cd4), opportunities(problem, day)))
    batches = (
        play_batch(player(values, OPTIMAL, opening, day, [dose]), 0, patients, luck, 0)
        for dose in doses
    )
    costs = np.array([batch.tallies[:, COST] for batch in batches]) * math.exp(rules.discount * day)
    # Once the patient is at the clinic for a count, an injection needs no visit of its own.
    at_clinic = costs - rules.visit_cost * (doses > 0)[:, None]
    if belief.draws.last_visit == day:
        costs = at_clinic

    means = dict(zip(doses.tolist(), costs.mean(axis=1).tolist(), strict=True))
    chosen = cheapest(means)
    favourites = doses[_by_rank(costs, cd4, _GROUPS).argmin(axis=0)]
    counted = _by_rank(at_clinic, with_error(cd4, belief.error_sd, rng), _COUNT_RANGES)
    return Choice(
        chosen,
        {dose: mean - means[chosen] for dose, mean in means.items()},
        agreement=float((favourites == chosen).mean()),
        count_gain=means[chosen] - float(counted.min(axis=0).mean()) - rules.visit_cost,
    )


def _by_rank(costs: Floats, levels: Floats, groups: int) -> Floats:
    """[dose, group]: the mean costs of equal groups of draws, from the lowest level up."""
    firsts = np.arange(groups) * len(levels) // groups
    sums = np.add.reduceat(costs[:, np.argsort(levels)], firsts, axis=1)
    return np.asarray(sums / np.diff(firsts, append=len(levels)))
