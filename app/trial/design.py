"""Who is in a virtual trial, under what protocol, and how the truth departs from the model."""

import datetime as dt
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

import solver
from app.planning.parameters import Population
from app.planning.request import Protocol
from app.planning.timeline import Calendar, solver_protocol
from app.trial.patient import VirtualPatient

CALENDAR = Calendar(dt.date(2030, 1, 7))
SCREENING_DAY = -13
PROTOCOL = Protocol(injections_per_cycle=3, horizon_days=730)
POPULATION = Population(beta=[0.918, 0.721, 0.23])
"""What the planner believes: the product's defaults, with an assumed third effect."""

_BASELINE_CD4 = (100, 400)
_TRUE_LOG_SD = {"lambda_": 0.25, "rho": 0.5}


class Scenario(StrEnum):
    AS_MODELLED = "as-modelled"
    FASTER_DEATH = "faster-death"
    SLOWER_DEATH = "slower-death"
    WANING = "waning"


SCENARIO_NAMES = {
    Scenario.AS_MODELLED: "Patients follow the model",
    Scenario.FASTER_DEATH: "Resting cells die 2% faster than the planner assumes",
    Scenario.SLOWER_DEATH: "Resting cells die 2% slower than the planner assumes",
    Scenario.WANING: "Each cycle's effect is 15% weaker than the last",
}
_MU_R_FACTORS = {Scenario.FASTER_DEATH: 1.02, Scenario.SLOWER_DEATH: 0.98}


@dataclass(frozen=True)
class Subject:
    """One enrolled patient's truth."""

    problem: solver.Problem
    seed: int
    waning: float

    def untreated(self) -> VirtualPatient:
        return VirtualPatient(
            self.problem, self.seed, error_sd=POPULATION.count_error_sd, waning=self.waning
        )


def enrol(size: int, scenario: Scenario, seed: int) -> list[Subject]:
    """Draw from the population, keeping those whose true baseline CD4 is 100 to 400."""
    rng = np.random.default_rng(seed)
    typical = solver.Parameters(
        lambda_=POPULATION.lambda_,
        rho=POPULATION.rho,
        mu_r=POPULATION.mu_r * _MU_R_FACTORS.get(scenario, 1.0),
        beta=tuple(POPULATION.beta),
    )
    protocol = solver_protocol(PROTOCOL, CALENDAR)
    waning = 0.15 if scenario is Scenario.WANING else 0.0
    subjects: list[Subject] = []
    while len(subjects) < size:
        drawn = {k: getattr(typical, k) * rng.lognormal(0, sd) for k, sd in _TRUE_LOG_SD.items()}
        parameters, luck = replace(typical, **drawn), int(rng.integers(2**32))
        if _BASELINE_CD4[0] <= parameters.equilibrium.cd4 <= _BASELINE_CD4[1]:
            subjects.append(Subject(solver.Problem(parameters, protocol), luck, waning))
    return subjects
