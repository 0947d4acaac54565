"""Who is in a virtual trial, under what protocol, and how the truth departs from the model."""

import datetime as dt
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

import numpy as np

import solver
from app.errors import InvalidInput
from app.planning.parameters import Population
from app.planning.request import WEEKDAYS, Protocol
from app.planning.timeline import StudyDays, clinic_calendar, solver_protocol
from app.trial.patient import Traits, VirtualPatient
from app.trial.scenarios import Scenario
from solver.inference import draw_rates
from solver.population import ENROLMENT_WINDOW

CALENDAR = StudyDays(dt.date(2030, 1, 7))
SCREENING_DAY = -13
PROTOCOL = Protocol(injections_per_cycle=3, horizon_days=730)
POPULATION = Population(beta=[0.918, 0.721, 0.23])
"""The product's defaults, with an assumed third effect."""

_SCREENED_FOR_EACH = 100
_FEWEST_SCREENED = 2_000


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
