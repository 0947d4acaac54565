"""Who is in a virtual trial, under what protocol, and how the truth departs from the model."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import solver
from app.errors import InvalidInput
from app.planning.parameters import LogSds, ModelName, Population
from app.planning.request import Objective, Protocol
from app.planning.timeline import Calendar, solver_protocol
from app.trial.patient import Traits, VirtualPatient
from app.trial.scenarios import Scenario
from solver.inference import HIGHEST_SURVIVAL, LOST_STRENGTH
from solver.model import highest_effect

CALENDAR = Calendar(dt.date(2030, 1, 7))
SCREENING_DAY = -13
PROTOCOL = Protocol(injections_per_cycle=3, horizon_days=730)
POPULATION = Population(beta=[0.918, 0.721, 0.23])
"""The product's defaults, with an assumed third effect."""

BASELINE_CD4 = (100, 400)
"""Of those who are enrolled."""

_SCREENED_FOR_EACH = 100
_FEWEST_SCREENED = 2_000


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

    @property
    def settings(self) -> dict[str, Any]:
        """The planner's, as parts of a plan request."""
        return {
            "model": self.model,
            "population": POPULATION.model_copy(update={"log_sd": self.log_sd}),
            "protocol": PROTOCOL,
            "objective": self.objective,
        }


@dataclass(frozen=True)
class Participant:
    """One enrolled patient's truth."""

    problem: solver.Problem
    seed: int
    traits: Traits
    error_sd: float = POPULATION.count_error_sd
    has_ki67: bool = True

    @classmethod
    def of(
        cls, truth: Scenario | Population, parameters: solver.Parameters, seed: int
    ) -> "Participant":
        slots = min(len(parameters.beta), PROTOCOL.injections_per_cycle)
        protocol = replace(solver_protocol(PROTOCOL, CALENDAR), slots=slots)
        problem = solver.Problem(parameters, protocol)
        if isinstance(truth, Population):
            return cls(problem, seed, _traits(truth, parameters, seed), truth.count_error_sd)
        return cls(problem, seed, Traits.drawn(truth.truth, seed), has_ki67=truth.truth.has_ki67)

    def under(self, protocol: Protocol, threshold: float) -> "Participant":
        """The same patient in another protocol, with days below counted against `threshold`."""
        timing = solver_protocol(protocol, CALENDAR)
        judged = replace(timing, threshold=threshold, max_cd4=None)
        return replace(self, problem=replace(self.problem, protocol=judged))

    def untreated(self) -> VirtualPatient:
        return VirtualPatient(self.problem, self.seed, error_sd=self.error_sd, traits=self.traits)


def enrol(size: int, truth: Scenario | Population, seed: int) -> list[Participant]:
    """Draw patients, keeping those whose true baseline CD4 is 100 to 400.

    A population must have its model's defaults filled in: see `Population.for_model`.
    """
    rng, population = np.random.default_rng(seed), population_of(truth)
    subjects: list[Participant] = []
    for _ in range(max(size * _SCREENED_FOR_EACH, _FEWEST_SCREENED)):
        parameters, luck = _parameters(population, rng), int(rng.integers(2**32))
        if parameters and BASELINE_CD4[0] <= parameters.equilibrium.cd4 <= BASELINE_CD4[1]:
            subjects.append(Participant.of(truth, parameters, luck))
        if len(subjects) >= size:
            return subjects[:size]
    raise InvalidInput.at(
        "truth",
        f"Under 1 in {_SCREENED_FOR_EACH} of this population's patients have a baseline CD4 of "
        f"{BASELINE_CD4[0]} to {BASELINE_CD4[1]} cells/µL. Check its values, or choose a scenario.",
    )


def population_of(truth: Scenario | Population) -> Population:
    """The medians and spreads from which patients' rates are drawn."""
    if isinstance(truth, Population):
        return truth
    return POPULATION.model_copy(update={"mu_r": POPULATION.mu_r * truth.truth.mu_r_factor})


def _parameters(population: Population, rng: np.random.Generator) -> solver.Parameters | None:
    """None for rates that are outside the model."""
    factors = {name: rng.lognormal(0, sd) if sd else 1.0 for name, sd in population.log_sd}
    on_effects = factors.pop("beta")
    rates = {name: getattr(population, name) * factor for name, factor in factors.items()}
    effects = tuple(effect * on_effects for effect in population.beta)
    try:
        return solver.Parameters(**rates, beta=effects, eta=population.eta)
    except ValueError:
        return None


def _traits(population: Population, parameters: solver.Parameters, seed: int) -> Traits:
    """As the extended model says that patients differ. Its survival effect is that of any dose."""
    rng, cycles = np.random.default_rng([seed, 1, 2]), np.arange(len(Traits.strengths))
    values: dict[str, Any] = dict(population)
    survival = rng.normal(values["survival"], values["survival_sd"])
    waning = (rng.random() < values["waning_share"]) * rng.uniform(0, values["most_waning"])
    lost_from = 1 + int(rng.geometric(values["loss_risk"])) if values["loss_risk"] else None

    strengths = rng.lognormal(0, values["response_sd"]) * (1 - waning) ** cycles
    strengths *= rng.lognormal(0, values["cycle_sd"], len(cycles))
    if lost_from:
        strengths[lost_from - 1 :] *= LOST_STRENGTH
    strongest = highest_effect(parameters.pi) / max(parameters.beta)
    return Traits(
        survival=float(np.clip(survival, 0, max(HIGHEST_SURVIVAL, values["survival"]))),
        survival_power=0.0,
        strengths=tuple(np.minimum(strengths, strongest).tolist()),
        lost_from=lost_from,
        drift=values["drift"] * rng.lognormal(0, values["drift_log_sd"]),
    )
