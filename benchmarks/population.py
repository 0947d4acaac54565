"""Accuracy and time of the population's fit and of the fitted past, where the truth is known.

    python -m benchmarks.population [recovery] [awkward] [past] [scaling] [peer]

With no argument, it runs `awkward` and `past`. `recovery` fits 20 studies of 128 patients
under each model, `awkward` studies with dropouts, one cycle or no Ki67, and `scaling` one of 1,280.
`past` measures the smoother's band, and `peer` fits the paper's model beside pynlme. Times are of
one core, and their targets are ratios to work that is timed in the same run.
"""

import argparse
import time

import numpy as np

import solver
from app.trial.patient import POPULATION, enrol
from benchmarks import measuring
from benchmarks.population_peer import compare_with_peer
from solver.population import PatientSeries, compile_kernels, fit_population
from solver.simulation import central_band, forecast
from tests.support.simulated_study import (
    EXTENDED,
    OTHER_EXTENDED,
    OTHER_PAPER,
    PAPER,
    simulate_study,
)

STUDIES, PATIENTS = 20, 128
TOLERANCES = {"lambda_": 0.1, "rho": 0.1, "beta_1": 0.1, "survival": 0.3}


def timed_fit(present, records):
    fits = []
    timing = measuring.timed_once(
        lambda: fits.append(fit_population(present, records)), time.process_time
    )
    return fits[0], timing


def recover(model, present, truth):
    """Print each value's errors over the studies, and return the checks of their targets."""
    studies = (simulate_study(truth, PATIENTS, seed) for seed in range(100, 100 + STUDIES))
    fits, times = zip(*(timed_fit(present, records) for records in studies), strict=True)
    measuring.heading(f"`{model}`", "Start", "Truth", "Bias", "RMS error", "Worst", "Covered")
    checks, covered = [], []
    for name in fits[0].estimates:
        true = getattr(truth, name)
        values, lows, highs = np.array([fit.estimates[name][:3] for fit in fits]).T
        errors, inside = values / true - 1, (lows <= true) & (true <= highs)
        typical, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
        figures = f"{errors.mean():+.1%}", f"{typical:.1%}", f"{worst:.1%}"
        measuring.row(name, getattr(present, name), true, *figures, f"{inside.sum()} of {STUDIES}")
        covered.append(inside.mean())
        if limit := TOLERANCES.get(name):
            within = (np.abs(errors) <= limit).sum()
            measured = f"{typical:.1%} ({within} of {STUDIES} studies within the target)"
            checks.append(
                (f"{model}: RMS error of {name}", measured, f"{limit:.0%}", typical <= limit)
            )
    share, converged = np.mean(covered), sum(fit.converged for fit in fits)
    seconds, units = max(times, key=lambda timing: timing.units)
    spent = f"{units:.0f} units ({measuring.duration(seconds)})"
    return [
        *checks,
        (f"{model}: 90% intervals cover", f"{share:.0%}", "85% to 95%", 0.85 <= share <= 0.95),
        (f"{model}: fits that converged", converged, STUDIES, converged == STUDIES),
        (f"{model}: slowest fit", spent, "300 units", units < 300),
    ]


def recovery():
    return recover("paper", PAPER, OTHER_PAPER) + recover("extended", EXTENDED, OTHER_EXTENDED)


def with_dropouts(records):
    """Each patient leaves at random, after 250 days on average, or at once on a poor response."""
    rng = np.random.default_rng(0)
    for counts, given in records:
        end = min([rng.exponential(250), *(c.day for c in counts if c.day > 20 and c.cd4 < 300)])
        yield PatientSeries([c for c in counts if c.day <= end], [i for i in given if i.day <= end])


def week_12(values):
    """Return the planner's forecast for a patient with 260 cells/µL, after two injections."""
    belief = solver.estimate(values.prior, [solver.Count(-13, 260), solver.Count(1, 260)]).belief(1)
    course = forecast(solver.Problem(belief.parameters), belief, 85, [(1, 1, 20), (8, 2, 20)])
    return np.median(course.daily[:, -1])


def awkward():
    designs = {
        "dropouts": lambda seed: list(with_dropouts(simulate_study(OTHER_EXTENDED, 64, seed))),
        "one cycle": lambda seed: simulate_study(OTHER_EXTENDED, 64, seed, days=90),
        "no Ki67": lambda seed: simulate_study(OTHER_EXTENDED, 64, seed, days=365, ki67=False),
    }
    true, checks = week_12(OTHER_EXTENDED), []
    before = week_12(EXTENDED) / true - 1
    measuring.heading("Design", "Always held", "Fitted intervals cover", "Week 12: before; after")
    for name, design in designs.items():
        fits = [fit_population(EXTENDED, design(seed)) for seed in range(4)]
        held = [n for n in fits[0].estimates if all(fit.estimates[n].is_held for fit in fits)]
        fitted = [(n, e) for fit in fits for n, e in fit.estimates.items() if not e.is_held]
        covered = np.mean([e.p05 <= getattr(OTHER_EXTENDED, n) <= e.p95 for n, e in fitted])
        after = np.sqrt(np.mean([(week_12(fit.values) / true - 1) ** 2 for fit in fits]))
        measuring.row(name, ", ".join(held), f"{covered:.0%}", f"{before:+.0%}; {after:.1%}")
        checks.append((f"{name}: RMS error at week 12", f"{after:.1%}", "10%", after <= 0.1))
    return checks


def past(patients=200):
    """Check the band of the fitted past on every day of a year with three cycles."""
    injected, counted = (1, 8, 120, 127, 260), (-13, 1, 8, 29, 64, 120, 150, 210, 260, 365)
    checks = []
    for model in ("paper", "extended"):
        inside = []
        for subject in enrol(patients, POPULATION.for_model(model), seed=0):
            patient, counts = subject.untreated(), []
            for day in sorted({*injected, *counted}):
                counts += [patient.count(day)] * (day in counted)
                if day in injected:
                    patient.inject(day, 20)
            posterior = solver.estimate(POPULATION.prior(model), counts, patient.given)
            low, _, high = central_band(posterior.states(range(1, 366), 200).sum(axis=2))
            inside.append(np.mean((low <= patient.daily_cd4) & (patient.daily_cd4 <= high)))
        share, error = np.mean(inside), np.std(inside) / np.sqrt(patients)
        measured = f"{share:.1%} ± {error:.1%} of days, in {patients} patients"
        checks.append((f"{model}: the past's band", measured, "87% to 93%", 0.87 <= share <= 0.93))
    return checks


def scaling():
    records = simulate_study(OTHER_EXTENDED, 10 * PATIENTS, seed=0)
    small, large = (timed_fit(EXTENDED, records[:size])[1] for size in (PATIENTS, len(records)))
    measured = f"{measuring.duration(large)}, {large / small:.1f} times that of {PATIENTS}"
    return [(f"extended: {len(records):,} patients", measured, "10 times", large <= 10 * small)]


def main():
    parts = {part.__name__: part for part in (recovery, awkward, past, scaling)}
    parts["peer"] = compare_with_peer
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    asked = parser.parse_args().parts or ["awkward", "past"]
    compile_kernels()
    checks = [check for name in asked for check in parts[name]()]
    with measuring.Targets() as targets:
        for check in checks:
            targets.check(*check)


if __name__ == "__main__":
    main()
