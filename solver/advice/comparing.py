"""The one comparison of choices at a decision.

Every choice is played on the same draws of the patient, with the same luck. The dose, a start's day
and what the other choices would change are all read from those courses.

The best dose for the median patient may rest on a narrow feature of that patient's value function,
such as one cycle fewer just fitting before the horizon. So the mean cost over the draws decides:

- With constant rates, each of 32 draws has its own value function, which prices each dose exactly.
- With changing rates, every draw is played under the median patient's policy, with its own drift
  and strengths. That is one step of policy improvement over the whole posterior.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.control.policy import Decision, cheapest, decide_at, open_actions
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.model.basics import Floats
from solver.model.belief import Belief, draw_durations
from solver.model.history import Opening, remaining
from solver.model.legs import Point
from solver.model.parameters import State
from solver.model.problem import Problem
from solver.simulation.outcomes import NO_MORE, OPTIMAL, moved_on, opportunities, player, with_error
from solver.simulation.playing import COST, DAYS_BELOW, INJECTIONS, VISITS, play_batch

_COARSE_NODES = 32
"""A coarse grid serves, since its policy only carries on from the choice."""
_SOLVED_DRAWS, _SOLVED_NODES = 32, 24
_COURSES = 2_400
"""The courses that are played of each choice, where rates are constant."""
_GROUPS, _COUNT_RANGES = 16, 8


@dataclass(frozen=True)
class DoseChoice:
    """The dose with the least mean cost over the draws."""

    dose: float
    extra_costs: dict[float, float]
    """Each dose's cost over the chosen one's: a mean over the draws, discounted to the day."""
    agreement: float | None
    """The share of the draws that favour the chosen dose. None if there is only one draw."""
    count_gain: float = 0.0
    """What a visit for a count on that day would save, less its own cost."""
    standard_error: float = 0.0
    """The standard error of the runner-up's extra cost."""


class Effects(NamedTuple):
    """The means of one choice's courses. The cost is discounted to day 0."""

    cost: float
    injections: float
    days_below: float
    visits: float


class _Group(NamedTuple):
    """Draws that follow one policy."""

    values: ValueFunction
    patients: Belief
    decision: Decision | None


@dataclass(frozen=True)
class Comparison:
    """The choices at the decision on `day`, for a patient as believed."""

    problem: Problem
    belief: Belief
    opening: Opening
    day: int
    values: ValueFunction | None = None
    """The median patient's, which serves every draw that has the same rates."""

    @cached_property
    def choice(self) -> DoseChoice:
        if len(self._doses) == 1:
            return DoseChoice(self._doses[0], {self._doses[0]: 0.0}, self._share(1.0))
        if self.belief.has_futures:
            return self._choose_by_rollout()
        decisions = [group.decision for group in self._groups if group.decision]
        # A draw above the ceiling can only skip.
        costs = {dose: [d.costs.get(dose, d.cost) for d in decisions] for dose in self._doses}
        return self._cheapest(costs, np.array([decision.dose for decision in decisions]))

    def effects(self, dose: float | None, day: int | None = None) -> Effects:
        """Return what follows from a dose, on this day or another. None gives no more."""
        means = self._tallies(dose, day or self.day).mean(axis=0)
        return Effects(*means[[COST, INJECTIONS, DAYS_BELOW, VISITS]].tolist())

    @cached_property
    def _arrived(self) -> Belief:
        return moved_on(self.belief, self.day)

    @cached_property
    def _doses(self) -> list[float]:
        """Return the doses that the protocol allows the median patient."""
        opening, doses = self.opening, self.problem.action_doses
        median = moved_on(self.belief.central, self.day).draws.states[0].tolist()
        point = Point(self.day, opening.slot, opening.cycle, opening.cycle_start, self.day, *median)
        return list(doses[slice(*open_actions(self.problem.rules, len(doses), point))].tolist())

    @cached_property
    def _groups(self) -> list[_Group]:
        problem, belief = remaining(self.problem, self.opening), self.belief
        if belief.has_futures:
            return [_Group(solve(problem, _COARSE_NODES), belief, None)]
        # Evenly spaced in CD4, on which the decision mostly turns.
        states = self._arrived.draws.states
        count = min(_SOLVED_DRAWS, len(states))
        ranks = ((np.arange(count) + 0.5) / count * len(states)).astype(int)
        groups = []
        for draw in np.argsort(states.sum(axis=1), kind="stable")[ranks]:
            parameters = problem.parameters.with_rates(belief.draws.rates[draw])
            values = self.values
            if values is None or parameters != problem.parameters:
                values = solve(replace(problem, parameters=parameters), _SOLVED_NODES)
            decision = decide_at(values, State(*states[draw]), self.day, self.opening)
            groups.append(_Group(values, belief.only(draw), decision))
        return groups

    @cached_property
    def _luck(self) -> tuple[Floats, Floats]:
        """Return each course's effect durations, and the error of a count on the day."""
        rng = np.random.default_rng(self.opening.cycle)
        cd4 = self._arrived.draws.states.sum(axis=1)
        courses = len(cd4) if self.belief.has_futures else _COURSES
        shape = courses, opportunities(self.problem, self.day)
        durations = draw_durations(rng, self.problem.parameters.eta, shape)
        return durations, with_error(cd4, self.belief.error_sd, rng)

    @cached_property
    def _played(self) -> dict[tuple[float | None, int], Floats]:
        return {}

    def _tallies(self, dose: float | None, day: int) -> Floats:
        """Return the tally of each course that begins with this dose on this day."""
        if (dose, day) not in self._played:
            lucks = np.split(self._luck[0], len(self._groups))
            batches = []
            for (values, patients, decision), luck in zip(self._groups, lucks, strict=True):
                script = [] if dose is None else [dose]
                if decision and day == self.day and dose in decision.courses:
                    script = [step.dose for step in decision.courses[dose]]
                play = player(values, OPTIMAL if script else NO_MORE, self.opening, day, script)
                batches.append(play_batch(play, 0, patients, luck, 0).tallies)
            self._played[dose, day] = tallies = np.concatenate(batches)
            if dose and self.belief.draws.last_visit == day:
                # The patient is at the clinic already, so this injection needs no visit.
                tallies[:, COST] -= self.problem.objective.visit_cost * self._discount
                tallies[:, VISITS] -= 1
        return self._played[dose, day]

    @property
    def _discount(self) -> float:
        return math.exp(-self.problem.objective.discount * self.day)

    def _choose_by_rollout(self) -> DoseChoice:
        doses, visit_cost = np.array(self._doses), self.problem.objective.visit_cost
        costs = np.array([self._tallies(dose, self.day)[:, COST] for dose in self._doses])
        costs /= self._discount
        by_level = _by_rank(costs, self._arrived.draws.states.sum(axis=1), _GROUPS)
        choice = self._cheapest(
            dict(zip(self._doses, costs, strict=True)), doses[by_level.argmin(0)]
        )

        is_here = self.belief.draws.last_visit == self.day
        at_clinic = costs if is_here else costs - visit_cost * (doses > 0)[:, None]
        counted = _by_rank(at_clinic, self._luck[1], _COUNT_RANGES).min(axis=0).mean()
        return replace(choice, count_gain=float(costs.mean(axis=1).min() - counted - visit_cost))

    def _cheapest(
        self, costs: Mapping[float, Floats | list[float]], favourites: Floats
    ) -> DoseChoice:
        means = {dose: float(np.mean(each)) for dose, each in costs.items()}
        chosen = cheapest(means)
        runner_up = min((dose for dose in means if dose != chosen), key=means.__getitem__)
        margins = np.subtract(costs[runner_up], costs[chosen])
        return DoseChoice(
            chosen,
            {dose: mean - means[chosen] for dose, mean in means.items()},
            self._share(float((favourites == chosen).mean())),
            standard_error=float(margins.std() / math.sqrt(len(margins))),
        )

    def _share(self, share: float) -> float | None:
        return None if self.belief.is_certain else share


def _by_rank(costs: Floats, levels: Floats, groups: int) -> Floats:
    """Return the mean costs [dose, group] of equal groups of draws, from the lowest level up."""
    firsts = np.arange(groups) * len(levels) // groups
    sums = np.add.reduceat(costs[:, np.argsort(levels)], firsts, axis=1)
    return np.asarray(sums / np.diff(firsts, append=len(levels)))
