"""Who is in a virtual trial, under what protocol, and how the truth departs from the model."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

import solver
from app.planning.parameters import LogSds, ModelName, Population
from app.planning.request import Objective, Protocol
from app.planning.timeline import Calendar, solver_protocol
from app.trial.patient import Traits, VirtualPatient
from app.trial.scenarios import Scenario

CALENDAR = Calendar(dt.date(2030, 1, 7))
SCREENING_DAY = -13
PROTOCOL = Protocol(injections_per_cycle=3, horizon_days=730)
POPULATION = Population(beta=[0.918, 0.721, 0.23])
"""The product's defaults, with an assumed third effect."""

_BASELINE_CD4 = (100, 400)
_TRUE_LOG_SD = {"lambda_": 0.25, "rho": 0.5}


@dataclass(frozen=True)
class Design:
    patients: int
    seed: int
    scenarios: tuple[Scenario, ...]
    measure_ki67: bool
    log_sd: LogSds
    """The spread that the planner assumes. The true one never changes."""
    model: ModelName = "paper"
    objective: Objective = Objective()


@dataclass(frozen=True)
class Participant:
    """One enrolled patient's truth."""

    problem: solver.Problem
    seed: int
    traits: Traits

    def untreated(self) -> VirtualPatient:
        return VirtualPatient(
            self.problem, self.seed, error_sd=POPULATION.count_error_sd, traits=self.traits
        )


def enrol(size: int, scenario: Scenario, seed: int) -> list[Participant]:
    """Draw from the population, keeping those whose true baseline CD4 is 100 to 400."""
    rng = np.random.default_rng(seed)
    typical = solver.Parameters(
        lambda_=POPULATION.lambda_,
        rho=POPULATION.rho,
        mu_r=POPULATION.mu_r * scenario.truth.mu_r_factor,
        beta=tuple(POPULATION.beta),
    )
    protocol = solver_protocol(PROTOCOL, CALENDAR)
    subjects: list[Participant] = []
    while len(subjects) < size:
        drawn = {k: getattr(typical, k) * rng.lognormal(0, sd) for k, sd in _TRUE_LOG_SD.items()}
        parameters, luck = replace(typical, **drawn), int(rng.integers(2**32))
        if _BASELINE_CD4[0] <= parameters.equilibrium.cd4 <= _BASELINE_CD4[1]:
            subjects.append(
                Participant(
                    solver.Problem(parameters, protocol), luck, Traits.drawn(scenario.truth, luck)
                )
            )
    return subjects
