"""Simulated studies with a known population, made without any of the solver's arithmetic.

Patients follow the trials' rule: a full cycle on day 1, and at each quarterly visit whose count is
below 550. So the poorest responders get the most cycles, as they would in a real study.
"""

import datetime as dt

import numpy as np

from solver import Count, Injection
from solver.population import PatientSeries, PopulationValues

PAPER = PopulationValues.default()
EXTENDED = PAPER._replace(
    survival=0.05,
    survival_sd=0.03,
    response_sd=0.15,
    cycle_sd=0.05,
    waning_share=0.3,
    most_waning=0.2,
    loss_risk=0.03,
    drift=0.25,
    drift_log_sd=0.7,
)
"""The defaults, near enough: where the fits start."""

OTHER_PAPER = PAPER._replace(
    lambda_=3.0,
    lambda_sd=0.3,
    rho=1.1,
    rho_sd=0.4,
    beta_1=0.78,
    beta_2=0.6,
    beta_3=0.35,
    error_sd=0.23,
    wild_share=0.01,
)
OTHER_EXTENDED = OTHER_PAPER._replace(
    survival=0.032,
    survival_sd=0.015,
    response_sd=0.2,
    cycle_sd=0.08,
    waning_share=0.4,
    most_waning=0.25,
    loss_risk=0.06,
    drift=0.15,
    drift_log_sd=0.7,
)
"""Populations unlike the defaults: what the fits should find."""

_CD4_BELOW = 550


def simulate_study(truth, patients, seed, *, days=730, enrol="level", ki67=True):
    """Return each patient's series. `enrol` is what must be 100 to 400: level, count or anyone."""
    rng = np.random.default_rng(seed)
    log_lambda, rho, cells, first = _enrolled(truth, patients, rng, enrol)
    survival = np.clip(rng.normal(truth.survival, truth.survival_sd, patients), 0, 0.08)
    lasting = rng.lognormal(0, truth.response_sd, patients)
    waning = (rng.random(patients) < truth.waning_share) * rng.uniform(
        0, truth.most_waning, patients
    )
    pace = truth.drift * rng.lognormal(0, truth.drift_log_sd, patients) / np.sqrt(365)
    dose = rng.choice([10.0, 20.0, 20.0], patients)

    records = [PatientSeries([Count(-13, count)], []) for count in first]
    cycle, factor, effect, effect_end = np.zeros((4, patients))
    start, last, lost = np.full(patients, -99), np.full(patients, -9999), np.zeros(patients, bool)
    for day in range(-13, days + 1):
        is_visit = day > 0 and day % 91 == 1
        counted = np.flatnonzero(is_visit | np.isin(day - start, (7, 14, 28, 56)))
        cd4 = _measured(truth, cells.sum(axis=0), rng)
        proliferating = np.minimum(_measured(truth, cells[1], rng), cd4)
        for i in counted:
            records[i].counts.append(Count(day, cd4[i], proliferating[i] if ki67 else None))
        if is_visit:
            starts = (cd4 < _CD4_BELOW) | (day == 1)
            later = starts & (cycle > 0)
            lost |= starts & (rng.random(patients) < truth.loss_risk / np.where(later, 1, 3))
            lasting = lasting * (1 - later * waning)
            drawn = lasting * rng.lognormal(0, truth.cycle_sd, patients) * np.where(lost, 0.1, 1)
            factor, start = np.where(starts, drawn, factor), np.where(starts, day, start)
            cycle += starts
        for slot, beta in enumerate((truth.beta_1, truth.beta_2, truth.beta_3), 1):
            for i in np.flatnonzero((day - start == 7 * (slot - 1)) & (beta > 0)):
                records[i].given.append(Injection(day, dose[i], int(cycle[i]), slot, int(start[i])))
                effect[i], last[i] = beta * factor[i] * (dose[i] / 10) ** 0.25, day
                effect_end[i] = day + min(7, rng.exponential(1 / max(truth.eta, 1e-12)))

        protection = np.select([day - last < until for until in (365, 548, 730)], [1, 2 / 3, 1 / 3])
        rates = np.exp(log_lambda), rho, truth.mu_r * np.exp(-survival * protection), truth.mu_p
        dosed = np.clip(effect_end - day, 0, 1) * (cycle > 0)
        if dosed.any():
            cells = _integrated(cells, *rates, truth.pi * np.exp(effect), dosed)
        cells = _integrated(cells, *rates, truth.pi, 1 - dosed)
        log_lambda = log_lambda + pace * rng.standard_normal(patients)
    return records


def as_csv(records, day_one=dt.date(2024, 1, 8)):
    """The study as a file to import."""
    lines = ["subject_id,date,cd4,ki67_count,dose_ug_per_kg"]
    for number, (counts, given) in enumerate(records, 1):
        rows = [(c.day, f"{c.cd4:g},{'' if c.ki67 is None else f'{c.ki67:g}'},") for c in counts]
        rows += [(injection.day, f",,{injection.dose:g}") for injection in given]
        for day, cells in sorted(rows, key=lambda row: row[0]):
            lines.append(f"SIM-{number:03},{day_one + dt.timedelta(days=day - 1)},{cells}")
    return "\n".join(lines) + "\n"


def _enrolled(truth, patients, rng, enrol):
    lambda_ = truth.lambda_ * rng.lognormal(0, truth.lambda_sd, 20 * patients)
    rho = truth.rho * rng.lognormal(0, truth.rho_sd, 20 * patients)
    ratio = truth.pi / (truth.mu_p + rho)
    resting = lambda_ / (truth.mu_r + truth.pi - 2 * rho * ratio)
    cells = np.array([resting, resting * ratio])
    first = _measured(truth, cells.sum(axis=0), rng)
    judged = {"level": cells.sum(axis=0), "count": first, "anyone": np.full(len(rho), 250)}[enrol]
    taken = np.flatnonzero((judged >= 100) & (judged <= 400))[:patients]
    return np.log(lambda_[taken]), rho[taken], cells[:, taken], first[taken]


def _measured(truth, cells, rng):
    roots = cells**0.25 + truth.error_sd * rng.standard_normal(len(cells))
    # A wild count is 4 to 10 times too high or low, as a wrong tube or a slipped digit makes it.
    slips = rng.uniform(1.4, 2.3, len(cells)) * rng.choice([-1, 1], len(cells))
    slips *= rng.random(len(cells)) < truth.wild_share
    return np.clip(np.round(roots**4 * np.exp(slips), 1), 1, 10_000)


def _integrated(cells, lambda_, rho, mu_r, mu_p, pi, days, parts=4):
    """Runge and Kutta's fourth-order rule."""

    def change(resting, proliferating):
        gained = lambda_ - (mu_r + pi) * resting + 2 * rho * proliferating
        return np.array([gained, pi * resting - (mu_p + rho) * proliferating]) * days / parts

    for _ in range(parts):
        a = change(*cells)
        b = change(*(cells + a / 2))
        c = change(*(cells + b / 2))
        cells = cells + (a + 2 * b + 2 * c + change(*(cells + c))) / 6
    return cells
