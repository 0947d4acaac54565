"""Replicates of a study: new patients from a population, with the real ones' doses and visits.

Patients come from the planner's sampler and follow the exact flow. Nothing is approximated by a
Gaussian, as it is in the filter, so replicates can check the fit.
"""

import numpy as np

from solver._jit import kernel
from solver.inference.kalman import Particles
from solver.inference.particles import draw_cohort
from solver.model.basics import YEAR, Floats
from solver.model.belief import draw_durations
from solver.model.flow import advance, protected_flow, resting_flow, treated_flow
from solver.model.parameters import LAMBDA, RHO
from solver.population.enrolment import ENROLMENT_WINDOW, EnrolmentRule
from solver.population.records import Steps
from solver.population.values import PopulationValues

_SCREENED_FOR_EACH, _FEWEST_SCREENED = 5, 200


def typical_cd4(values: PopulationValues, steps: Steps) -> Floats:
    """Return [step]: CD4 of the median patient, if every effect lasts its week."""
    rates = np.tile(values.rates, (len(steps.days), 1))
    return _cells(steps, rates, np.ones(len(rates)), steps.lengths * (steps.doses > 0))[:, 0]


def replicate_roots(
    values: PopulationValues, enrolment: EnrolmentRule, steps: Steps, rng: np.random.Generator
) -> Floats:
    """Simulate [step, CD4 or Ki67⁺]: the fourth root of a count at the end of each step."""
    whose = steps.patients
    errors = values.error_sd * rng.standard_normal((len(whose), 2))
    cohort, errors[steps.starts[:-1], 0] = _enrol(values, enrolment, steps, rng)

    moves = cohort.drift[whose] * np.sqrt(steps.lengths / YEAR) * rng.standard_normal(len(whose))
    walks = np.cumsum(moves) - moves / 2
    rates = cohort.rates[whose]
    rates[:, LAMBDA] *= np.exp(walks - walks[steps.starts[whose]])

    injections = np.cumsum(steps.since == 0)
    durations = draw_durations(rng, values.eta, (injections[-1] + 1, 1))[injections, 0]
    dosed_days = np.clip(durations - steps.since, 0, steps.lengths) * (steps.doses > 0)
    strengths = cohort.strengths[whose, steps.cycles - 1]
    return _cells(steps, rates, strengths, dosed_days) ** 0.25 + errors


def _enrol(
    values: PopulationValues, enrolment: EnrolmentRule, steps: Steps, rng: np.random.Generator
) -> tuple[Particles, Floats]:
    """Draw patients who meet the rule, and their first counts' errors. Too few are used again."""
    size = len(steps.starts) - 1
    screened = max(size * _SCREENED_FOR_EACH, _FEWEST_SCREENED)
    cohort = draw_cohort(values.prior, screened, max(steps.cycles.max(), 1), rng)
    errors = rng.normal(0, values.error_sd, screened)
    roots = values.baseline(cohort.rates[:, LAMBDA], cohort.rates[:, RHO]) ** 0.25
    roots += errors * (enrolment == "count")
    low, high = (0, np.inf) if enrolment == "anyone" else np.array(ENROLMENT_WINDOW) ** 0.25
    taken = np.resize(np.flatnonzero(cohort.weights * (low < roots) * (roots < high)), size)
    return Particles(*(column[taken] for column in cohort)), errors[taken]


@kernel
def _cells(steps: Steps, rates: Floats, strengths: Floats, dosed_days: Floats) -> Floats:
    """Return [step, CD4 or Ki67⁺]: the cells at the end of each step, under its own rates."""
    found = np.empty((len(rates), 2))
    for patient in range(len(steps.starts) - 1):
        first = resting_flow(rates[steps.starts[patient]])
        cells = first.resting, first.proliferating
        for step in range(steps.starts[patient], steps.starts[patient + 1]):
            if dosed_days[step] > 0:
                flow = treated_flow(
                    rates[step], steps.slots[step], steps.doses[step], strengths[step]
                )
                cells = advance(flow, cells[0], cells[1], dosed_days[step])
            flow = protected_flow(rates[step], steps.protection[step])
            cells = advance(flow, cells[0], cells[1], steps.lengths[step] - dosed_days[step])
            found[step, 0], found[step, 1] = cells[0] + cells[1], cells[1]
    return found
