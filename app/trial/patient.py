"""A simulated patient, whose true rates and responses a planner never sees.

Survival, drift and each cycle's strength are applied here, to the paper's model, week by week. So
a trial does not rest on the solver's own account of them.
"""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np

import solver
from app.planning.parameters import Population
from app.trial.scenarios import Truth
from solver.inference import LOST_STRENGTH, draw_cohort
from solver.model import (
    BETA,
    LAMBDA,
    MAX_SLOTS,
    MU_R,
    SHORTEST_GAP,
    WEEK,
    YEAR,
    Floats,
    draw_durations,
)
from solver.simulation import forecast, with_error

_MOST_CYCLES = 60


@dataclass(frozen=True)
class Traits:
    """How one patient departs from the paper's model."""

    survival: float = 0.0
    """The fall of log μ_R after 10 µg/kg."""
    survival_power: float = 0.25
    """The power of the dose to which the survival effect is proportional."""
    strengths: tuple[float, ...] = (1.0,) * _MOST_CYCLES
    """The factor on β in each cycle."""
    lost_from: int | None = None
    """The first cycle whose response is lost."""
    drift: float = 0.0
    """The SD of log λ over a year."""

    @classmethod
    def drawn(cls, truth: Truth, seed: int) -> "Traits":
        """Draw the traits under a named truth, which departs from the model on purpose."""
        rng = np.random.default_rng([seed, 1, 1])
        survival = max(rng.normal(truth.survival, truth.survival_sd), 0.0)
        waned = (1 - truth.waning) ** np.arange(_MOST_CYCLES)
        strengths = rng.lognormal(0, truth.response_sd) * waned
        strengths[1:] *= truth.later_strength
        lost_from = 1 + int(rng.geometric(truth.loss_risk)) if truth.loss_risk else None
        if lost_from:
            strengths[lost_from - 1 :] *= LOST_STRENGTH
        return cls(
            survival, strengths=tuple(strengths.tolist()), lost_from=lost_from, drift=truth.drift
        )

    @classmethod
    def from_population(
        cls, population: Population, parameters: solver.Parameters, seed: int
    ) -> "Traits":
        """Draw the traits of a patient with these rates, exactly as the planner assumes them."""
        medians = replace(parameters, survival=population.survival or 0.0)
        prior = replace(population.prior("paper"), medians=medians, log_sd={})
        drawn = draw_cohort(prior, 1, _MOST_CYCLES, np.random.default_rng([seed, 1, 2]))
        return cls(
            survival=float(drawn.rates[0, -1]),
            survival_power=0.0,
            strengths=tuple(drawn.strengths[0].tolist()),
            lost_from=int(drawn.lost_from[0]) or None,
            drift=float(drawn.drift[0]),
        )


class VirtualPatient:
    """A patient who is at equilibrium until day 1, and whose days may only move forward.

    A seed fixes each slot's effect duration, each day's measurement error and the drift, so the
    same patient can be treated in several ways and meet the same luck.
    """

    def __init__(
        self,
        problem: solver.Problem,
        seed: int,
        *,
        error_sd: float = 0.28,
        traits: Traits | None = None,
    ) -> None:
        self._problem, self._seed, self._error_sd = problem, seed, error_sd
        self.traits = traits or Traits()
        shape = (problem.protocol.horizon // SHORTEST_GAP + 2, MAX_SLOTS)
        self._durations = draw_durations(np.random.default_rng(seed), problem.parameters.eta, shape)
        steps = np.random.default_rng([seed, 2, 1]).standard_normal(_MOST_CYCLES * 4)
        self._production = np.exp(self.traits.drift * math.sqrt(WEEK / YEAR) * steps.cumsum())
        self.truth = solver.Belief.known(problem.parameters)
        self.given: list[solver.Injection] = []
        self.daily_cd4 = [problem.parameters.equilibrium.cd4]
        self.cost = self.days_below = 0.0
        self.visit_days: set[int] = set()

    def live_until(self, day: int) -> None:
        while (now := self.truth.day) < day:
            until = min(day, max(self._steady_until, now + WEEK - now % WEEK))
            draws = self.truth.draws._replace(rates=self._rates(now)[None])
            course = forecast(self._problem, replace(self.truth, draws=draws), until)
            self.cost += float(course.costs[0])
            self.days_below += float(course.days_below[0])
            self.daily_cd4 += course.daily[0, 1:].tolist()
            effect_left = np.maximum(draws.effect_left - (until - now), 0)
            moved = draws._replace(day=until, states=course.states.copy(), effect_left=effect_left)
            self.truth = replace(self.truth, draws=moved)

    @property
    def _steady_until(self) -> int:
        if self.traits.drift:
            return 0
        return self.given[-1].day + YEAR if self.given and self.traits.survival else sys.maxsize

    def _rates(self, day: int) -> Floats:
        rates = self._problem.parameters.rates
        rates[LAMBDA] *= self._production[day // WEEK]
        if self.given:
            last, traits = self.given[-1], self.traits
            rates[BETA : BETA + MAX_SLOTS] *= traits.strengths[last.cycle - 1]
            lasting = min(max(2 - (day - day % WEEK - last.day) / YEAR, 0), 1)
            by_dose = (last.dose / 10) ** traits.survival_power
            rates[MU_R] *= math.exp(-traits.survival * by_dose * lasting)
        return rates

    def count(self, day: int) -> solver.Count:
        """Return CD4 and Ki67⁺ CD4 as a laboratory would report them."""
        self.live_until(day)
        self.visit_days.add(day)
        state = solver.State(*self.truth.draws.states[0])
        rng = np.random.default_rng([self._seed, day % 2**32])
        cd4, ki67 = with_error(np.array([state.cd4, state.proliferating]), self._error_sd, rng)
        reported = float(np.clip(round(cd4), 1, 10_000))
        return solver.Count(day, reported, min(round(float(ki67), 1), reported))

    def inject(self, day: int, dose: float) -> None:
        self.live_until(day)
        self.visit_days.add(day)
        problem = self._problem
        past = [(injection.day, injection.dose) for injection in self.given]
        self.given = solver.place_injections(problem.protocol, [*past, (day, dose)])
        cycle, slot = self.given[-1].cycle, self.given[-1].slot
        effect = self._durations[cycle - 1, slot - 1 : slot].copy()
        dosed = self.truth.draws._replace(slot=slot, dose=float(dose), effect_left=effect)
        self.truth = replace(self.truth, draws=dosed)
        objective = problem.objective
        self.cost += math.exp(-objective.discount * day) * (1 + objective.dose_penalty * dose)
