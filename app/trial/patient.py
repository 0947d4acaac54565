"""A simulated patient, whose true rates and responses a planner never sees."""

import math
from dataclasses import replace

import numpy as np

import solver
from solver.model import BETA, MAX_SLOTS, SHORTEST_GAP, draw_durations
from solver.simulation import forecast, with_error


class VirtualPatient:
    """At equilibrium until day 1. Days may only move forward.

    A seed fixes each slot's effect duration and each day's measurement error, so the same patient
    can be treated in several ways and meet the same luck.
    """

    def __init__(
        self, problem: solver.Problem, seed: int, *, error_sd: float = 0.28, waning: float = 0.0
    ) -> None:
        """With `waning` 0.15, each cycle's effect on log π is 15% weaker than the last one's."""
        self._problem, self._seed, self._error_sd, self._waning = problem, seed, error_sd, waning
        shape = (problem.protocol.horizon // SHORTEST_GAP + 2, MAX_SLOTS)
        self._durations = draw_durations(np.random.default_rng(seed), problem.parameters.eta, shape)
        self.truth = solver.Belief.known(problem.parameters)
        self.given: list[solver.Injection] = []
        self.daily_cd4 = [problem.parameters.equilibrium.cd4]
        self.cost = self.days_below = 0.0

    def live_until(self, day: int) -> None:
        draws = self.truth.draws
        if day <= draws.day:
            return
        course = forecast(self._problem, self.truth, day)
        self.cost += float(course.costs[0])
        self.days_below += float(course.days_below[0])
        self.daily_cd4 += course.daily[0, 1:].tolist()
        effect_left = np.maximum(draws.effect_left - (day - draws.day), 0)
        moved = draws._replace(day=day, states=course.states.copy(), effect_left=effect_left)
        self.truth = replace(self.truth, draws=moved)

    def count(self, day: int) -> solver.Count:
        """CD4 and Ki67⁺ CD4 as a laboratory would report them."""
        self.live_until(day)
        state = solver.State(*self.truth.draws.states[0])
        rng = np.random.default_rng([self._seed, day % 2**32])
        cd4, ki67 = with_error(np.array([state.cd4, state.proliferating]), self._error_sd, rng)
        reported = float(np.clip(round(cd4), 1, 10_000))
        return solver.Count(day, reported, min(round(float(ki67), 1), reported))

    def inject(self, day: int, dose: float) -> None:
        self.live_until(day)
        problem = self._problem
        past = [(injection.day, injection.dose) for injection in self.given]
        self.given = solver.place_injections(problem.protocol, [*past, (day, dose)])
        cycle, slot = self.given[-1].cycle, self.given[-1].slot
        rates = problem.parameters.rates
        rates[BETA:] *= (1 - self._waning) ** (cycle - 1)
        effect = self._durations[cycle - 1, slot - 1 : slot].copy()
        dosed = self.truth.draws._replace(
            rates=rates[None], slot=slot, dose=float(dose), effect_left=effect
        )
        self.truth = replace(self.truth, draws=dosed)
        objective = problem.objective
        self.cost += math.exp(-objective.discount * day) * (1 + objective.dose_penalty * dose)
