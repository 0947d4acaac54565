"""Replicates of a study: new patients from a population, with the real ones' doses and visits.

Unlike the filter, this takes nothing to be Gaussian that is not, so it can check the fit.
"""

import math

import numpy as np

from solver._jit import kernel
from solver.model.basics import Floats
from solver.model.flow import advance, dosed_flow, resting_flow
from solver.model.parameters import BETA, LAMBDA, MU_R, RHO, highest_effect
from solver.population.enrolment import ENROLMENT_WINDOW, Enrolment
from solver.population.records import Steps
from solver.population.values import PopulationValues

_MOST_DRAWS = 200
"""Of a patient who can be enrolled. Failing that, the median patient stands in."""


def typical_cd4(values: PopulationValues, steps: Steps) -> Floats:
    """[step]: CD4 of the median patient, if every effect lasts its week."""
    rates = np.tile(values.rates, (len(steps.days), 1))
    rates[:, MU_R] *= np.exp(-values.survival * steps.protection)
    return _courses(steps, rates, steps.lengths * (steps.doses > 0))


def replicate_roots(
    values: PopulationValues, enrolment: Enrolment, steps: Steps, rng: np.random.Generator
) -> Floats:
    """[step]: the fourth root of a CD4 count taken at its end. Right until a second cycle."""
    whose, size = steps.patients, len(steps.starts) - 1
    errors = values.error_sd * rng.standard_normal(len(whose))
    lambda_, rho, first_errors = _enrolled(values, enrolment, size, rng)
    errors[steps.starts[:-1]] = first_errors

    paces = values.drift * rng.lognormal(0, values.drift_log_sd, size)[whose]
    moves = paces * np.sqrt(steps.lengths / 365) * rng.standard_normal(len(whose))
    walks = np.cumsum(moves) - moves / 2
    survival = rng.normal(values.survival, values.survival_sd if values.survival else 0, size)
    survival = survival.clip(0, values.most_survival)[whose]

    rates = np.tile(values.rates, (len(whose), 1))
    rates[:, LAMBDA] = lambda_[whose] * np.exp(walks - walks[steps.starts[whose]])
    rates[:, RHO] = rho[whose]
    rates[:, MU_R] *= np.exp(-survival * steps.protection)
    responses = rng.lognormal(0, math.hypot(values.response_sd, values.cycle_sd), size)
    effects = rates[:, BETA:] * responses[whose, None]
    rates[:, BETA:] = np.minimum(effects, highest_effect(values.pi))

    injections = np.cumsum(steps.since == 0)
    durations = rng.standard_exponential(injections[-1] + 1) / max(values.eta, 1e-12)
    dosed_days = np.clip(durations[injections] - steps.since, 0, steps.lengths) * (steps.doses > 0)
    return _courses(steps, rates, dosed_days) ** 0.25 + errors


def _enrolled(
    values: PopulationValues, enrolment: Enrolment, size: int, rng: np.random.Generator
) -> Floats:
    """[λ, ρ or the first count's error, patient], drawn again for each who would be turned away."""
    drawn, waiting = (
        np.array([[values.lambda_], [values.rho], [0.0]]).repeat(size, 1),
        np.arange(size),
    )
    low, high = (0, math.inf) if enrolment == "anyone" else np.array(ENROLMENT_WINDOW) ** 0.25
    for _ in range(_MOST_DRAWS):
        lambda_ = values.lambda_ * rng.lognormal(0, values.lambda_sd, len(waiting))
        rho = values.rho * rng.lognormal(0, values.rho_sd, len(waiting))
        errors = rng.normal(0, values.error_sd, len(waiting))
        roots = values.baseline(lambda_, rho) ** 0.25 + errors * (enrolment == "count")
        is_taken = (low < roots) & (roots < high)
        drawn[:, waiting[is_taken]] = np.array([lambda_, rho, errors])[:, is_taken]
        if not len(waiting := waiting[~is_taken]):
            break
    return drawn


@kernel
def _courses(steps: Steps, rates: Floats, dosed_days: Floats) -> Floats:
    """[step]: CD4 at its end, under each step's own rates."""
    cd4 = np.empty(len(rates))
    for patient in range(len(steps.starts) - 1):
        first = resting_flow(rates[steps.starts[patient]])
        cells = first.resting, first.proliferating
        for step in range(steps.starts[patient], steps.starts[patient + 1]):
            if dosed_days[step] > 0:
                dosed = dosed_flow(rates[step], steps.slots[step], steps.doses[step])
                cells = advance(dosed, cells[0], cells[1], dosed_days[step])
            days = steps.lengths[step] - dosed_days[step]
            cells = advance(resting_flow(rates[step]), cells[0], cells[1], days)
            cd4[step] = cells[0] + cells[1]
    return cd4
