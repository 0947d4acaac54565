"""Accuracy and time of the population's fit, on simulated studies whose truth is known.

    python -m benchmarks.population [recovery] [scaling] [peer]

`recovery` fits 20 studies of 128 patients under each model, `scaling` one of 1,280, and `peer`
fits the paper's model beside pynlme. Times are of one core, so a busy machine sways them less.
"""

import argparse
import time

import numpy as np

from benchmarks import measuring
from benchmarks.population_peer import compare_with_peer
from solver.population import fit_population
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
    started = time.process_time()
    return fit_population(present, records), time.process_time() - started


def recover(model, present, truth):
    """Print each value's errors over the studies, and return the checks of their targets."""
    studies = (simulate_study(truth, PATIENTS, seed) for seed in range(100, 100 + STUDIES))
    fits, times = zip(*(timed_fit(present, records) for records in studies), strict=True)
    measuring.heading(f"`{model}`", "Start", "Truth", "Bias", "RMS error", "Worst", "Covered")
    checks, covered = [], []
    for name in fits[0].estimates:
        true = getattr(truth, name)
        values, lows, highs, _ = np.array([fit.estimates[name] for fit in fits]).T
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
    spent = f"{measuring.duration(max(times))} (median {measuring.duration(np.median(times))})"
    return [
        *checks,
        (f"{model}: 90% intervals cover", f"{share:.0%}", "85% to 95%", 0.85 <= share <= 0.95),
        (f"{model}: fits that converged", converged, STUDIES, converged == STUDIES),
        (f"{model}: slowest fit", spent, "30 s", max(times) < 30),
    ]


def recovery():
    return recover("paper", PAPER, OTHER_PAPER) + recover("extended", EXTENDED, OTHER_EXTENDED)


def scaling():
    records = simulate_study(OTHER_EXTENDED, 10 * PATIENTS, seed=0)
    small, large = (timed_fit(EXTENDED, records[:size])[1] for size in (PATIENTS, len(records)))
    measured = f"{measuring.duration(large)}, {large / small:.1f} times that of {PATIENTS}"
    return [(f"extended: {len(records):,} patients", measured, "10 times", large <= 10 * small)]


def main():
    parts = {"recovery": recovery, "scaling": scaling, "peer": compare_with_peer}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    asked = parser.parse_args().parts or parts
    fit_population(PAPER, simulate_study(PAPER, 2, seed=0, days=30))  # Compiles.
    checks = [check for name in asked for check in parts[name]()]
    with measuring.Targets() as targets:
        for check in checks:
            targets.check(*check)


if __name__ == "__main__":
    main()
