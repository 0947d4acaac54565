"""Both models against what the INSPIRE trials reported.

python -m benchmarks.real_trials
"""

from dataclasses import replace

import numpy as np

import solver
from app.planning.case import prior_for
from app.planning.parameters import ModelName
from app.planning.request import PlanRequest
from app.trial.patient import POPULATION
from benchmarks.measuring import Targets, heading, row
from solver.model import WEEK, draw_durations
from solver.simulation import forecast

GAIN_AT_WEEK_12, SHARE_ABOVE = 323, 0.63
SHARE_WITH_CYCLES = {2: 74 / 107, 3: 14 / 107, 4: 1 / 107}
"""Thiébaut et al. 2016. As many are drawn at random from those who need that cycle."""
FOLLOW_UP, VISIT_INTERVAL, NEW_CYCLE_BELOW = 700, 91, 550


def cohort(model: ModelName, seeds: int = 5) -> list[solver.Belief]:
    """Draws from the planner's own prior, each with a baseline of 100 to 400."""
    counted = {"measurements": [{"date": "2030-01-07", "cd4": 300}]}
    prior = prior_for(PlanRequest(model=model, population=POPULATION, history=counted))
    patients = []
    for seed in range(seeds):
        belief = solver.estimate(prior, [], seed=seed).belief(1)
        for draw in np.flatnonzero(np.abs(belief.draws.states.sum(axis=1) - 250) <= 150):
            own = {
                name: column[draw % len(column)][None]
                for name, column in belief.draws._asdict().items()
                if isinstance(column, np.ndarray)
            }
            patients.append(replace(belief, draws=belief.draws._replace(**own)))
    return patients


def treated(patient: solver.Belief, most_cycles: int, seed: int) -> np.ndarray:
    """Daily CD4, with three injections of 20 µg/kg at the start and at each visit below 550."""
    problem, shots = solver.Problem(patient.parameters), []
    luck = draw_durations(np.random.default_rng(seed), patient.parameters.eta, (1, 12))
    daily = np.zeros(FOLLOW_UP)
    for visit in range(1, FOLLOW_UP, VISIT_INTERVAL):
        if len(shots) < 3 * most_cycles and daily[visit - 1] < NEW_CYCLE_BELOW:
            shots += [(visit + WEEK * slot, slot + 1, 20.0) for slot in range(3)]
            daily = forecast(problem, patient, FOLLOW_UP, shots, durations=luck).daily[0]
    return daily


def measure(model: ModelName) -> tuple[float, float, float]:
    """The mean gain at week 12, the median gain at week 52, and the median share above 500."""
    patients, rng = cohort(model), np.random.default_rng(0)
    once = np.array([treated(patient, 1, index) for index, patient in enumerate(patients)])
    courses, treated_last = once.copy(), range(len(patients))
    for cycles, share in SHARE_WITH_CYCLES.items():
        more = {index: treated(patients[index], cycles, index) for index in treated_last}
        in_need = [index for index in more if (more[index] != courses[index]).any()]
        treated_last = rng.permutation(in_need)[: round(share * len(patients))]
        courses[treated_last] = [more[index] for index in treated_last]
    shares = (courses > 500).mean(axis=1)
    gains = once - once[:, :1]
    return gains[:, 12 * WEEK].mean(), np.median(gains[:, 52 * WEEK]), np.median(shares)


def main() -> None:
    heading("Model", "Mean gain, week 12", "Median gain, week 52", "Median share above 500")
    for model in ("paper", "extended"):
        gain, lasting, share = measure(model)
        row(model, f"{gain:.0f}", f"{lasting:.0f}", f"{share:.0%}")
    with Targets() as targets:
        is_near = abs(gain / GAIN_AT_WEEK_12 - 1) <= 0.1
        targets.check("Gain at week 12 (calibrated)", f"{gain:.0f}", "323 ± 10%", is_near)
        is_near = abs(share - SHARE_ABOVE) <= 0.1
        targets.check("Share above 500 (not calibrated)", f"{share:.0%}", "63 ± 10%", is_near)


if __name__ == "__main__":
    main()
