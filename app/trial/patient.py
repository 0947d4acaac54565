"""Simulated patients, whose true rates and responses a planner never sees, and their enrolment.

Survival, drift and each cycle's strength are applied here, to the paper's model, week by week. So
a trial does not rest on the solver's own account of them.
"""

import datetime as dt
import math
import sys
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

import numpy as np

import solver
from app.errors import InvalidInput
from app.planning.parameters import Population
from app.planning.request import WEEKDAYS, Protocol
from app.planning.timeline import StudyDays, clinic_calendar, solver_protocol
from app.trial.scenarios import Scenario, Truth
from solver.inference import LOST_STRENGTH, draw_cohort, draw_rates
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
from solver.population import ENROLMENT_WINDOW
from solver.simulation import forecast, with_error

_MOST_CYCLES = 60
CALENDAR = StudyDays(dt.date(2030, 1, 7))
SCREENING_DAY = -13
PROTOCOL = Protocol(injections_per_cycle=3, horizon_days=730)
POPULATION = Population().with_effects(MAX_SLOTS)
"""The product's defaults, with an assumed third effect."""
_SCREENED_FOR_EACH = 100
_FEWEST_SCREENED = 2_000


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
        error_sd: float = POPULATION.count_error_sd,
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


@dataclass(frozen=True)
class Participant:
    """One enrolled patient's truth."""

    problem: solver.Problem
    seed: int
    traits: Traits
    error_sd: float = POPULATION.count_error_sd
    has_ki67: bool = True
    objective: solver.Objective = field(default_factory=solver.Objective)
    """It counts the visits that are made. The problem's objective leaves visits out."""

    @classmethod
    def of(cls, truth: Scenario | Population, parameters: solver.Parameters, seed: int) -> Self:
        slots = min(len(parameters.beta), PROTOCOL.injections_per_cycle)
        protocol = replace(solver_protocol(PROTOCOL, CALENDAR), slots=slots)
        problem = solver.Problem(parameters, protocol)
        if isinstance(truth, Population):
            traits = Traits.from_population(truth, parameters, seed)
            return cls(problem, seed, traits, truth.count_error_sd)
        return cls(problem, seed, Traits.drawn(truth.truth, seed), has_ki67=truth.truth.has_ki67)

    def under(self, protocol: Protocol, threshold: float, objective: solver.Objective) -> Self:
        """Return the same patient in another protocol, judged by this threshold and objective."""
        judged = replace(solver_protocol(protocol, CALENDAR), threshold=threshold, max_cd4=None)
        problem = solver.Problem(self.problem.parameters, judged, replace(objective, visit_cost=0))
        return replace(self, problem=problem, objective=objective)

    def with_survival_at(self, dose: float) -> solver.Parameters:
        """Return the true parameters, with the survival effect that this dose has."""
        survival = self.traits.survival * (dose / 10) ** self.traits.survival_power
        return replace(self.problem.parameters, survival=survival)

    def untreated(self) -> VirtualPatient:
        return VirtualPatient(self.problem, self.seed, error_sd=self.error_sd, traits=self.traits)


def enrol(size: int, truth: Scenario | Population, seed: int) -> list[Participant]:
    """Draw patients, keeping those whose true baseline CD4 is 100 to 400.

    A population must have its model's defaults filled in: see `Population.for_model`.
    """
    rng, prior = np.random.default_rng(seed), population_of(truth).prior("paper")
    low, high = ENROLMENT_WINDOW
    subjects: list[Participant] = []
    for _ in range(max(size * _SCREENED_FOR_EACH, _FEWEST_SCREENED)):
        rates, luck = draw_rates(prior, 1, rng)[0], int(rng.integers(2**32))
        try:
            parameters = replace(prior.medians.with_rates(rates), survival=0.0)
        except ValueError:  # These rates are outside the model.
            continue
        if low <= parameters.equilibrium.cd4 <= high:
            subjects.append(Participant.of(truth, parameters, luck))
        if len(subjects) >= size:
            return subjects[:size]
    raise InvalidInput.at(
        "truth",
        f"Under 1 in {_SCREENED_FOR_EACH} of this population's patients have a baseline CD4 of "
        f"{low:g} to {high:g} cells/µL. Check its values, or choose a scenario.",
    )


def population_of(truth: Scenario | Population) -> Population:
    """Return the medians and spreads from which patients' rates are drawn."""
    if isinstance(truth, Population):
        return truth
    return POPULATION.model_copy(update={"mu_r": POPULATION.mu_r * truth.truth.mu_r_factor})


def on_trial_calendar(protocol: Protocol, start: dt.date) -> Protocol:
    """Move the clinic's days, so that its first open date from `start` is the trial's day 1."""
    weekdays = protocol.clinic_weekdays or WEEKDAYS
    today = StudyDays(start)
    first = today.date(clinic_calendar(protocol, today).first_open(count(1)) or 1)
    shift = CALENDAR.day_one - first
    moved = [WEEKDAYS[(WEEKDAYS.index(day) + shift.days) % len(WEEKDAYS)] for day in weekdays]
    return protocol.model_copy(
        update={
            "clinic_weekdays": protocol.clinic_weekdays and moved,
            "closed_dates": [date + shift for date in protocol.closed_dates if date > first],
        }
    )
