"""The paper's model fitted by us and by pynlme, to the same simulated study.

The study suits the peer: every effect lasts its week, no count is wild, and anyone is enrolled, so
that its model is exactly the truth. Its model function is our closed form, compiled, and SAEM
has its default options. Both start from the product's default population.
"""

import time

import numba
import numpy as np
import pynlme

from benchmarks import measuring
from solver.model.flow import advance, protected_flow, treated_flow
from solver.population import fit_population
from solver.population.records import steps_of
from tests.support.simulated_study import OTHER_PAPER, PAPER, simulate_study

PATIENTS = 60
TRUTH = OTHER_PAPER._replace(eta=0.0, wild_share=0.0)
START = PAPER._replace(eta=0.0)
MEDIANS = ("lambda_", "rho", "beta_1", "beta_2", "beta_3")
NAMES = (*MEDIANS, "lambda_sd", "rho_sd", "error_sd")
_RATES = START.rates


@numba.njit
def _roots(phi, rows, lengths, slots, doses):
    """Each row is a count: its patient's first step, its own step, and 0 for CD4 or 1 for Ki67⁺."""
    rates, roots = _RATES.copy(), np.empty(len(rows))
    rates[:2], rates[5:] = phi[:2], phi[2:]
    rest = protected_flow(rates, 0.0)
    resting, proliferating, step = rest.resting, rest.proliferating, int(rows[0, 0])
    for row in range(len(rows)):
        while step < rows[row, 1]:
            step += 1
            flow = treated_flow(rates, slots[step], doses[step], 1.0) if doses[step] else rest
            resting, proliferating = advance(flow, resting, proliferating, lengths[step])
        roots[row] = (proliferating + (resting if rows[row, 2] == 0 else 0)) ** 0.25
    return roots


def _peer(method, **options):
    def fit(records):
        steps = steps_of(records)
        step, marker = np.nonzero(~np.isnan(steps.roots))
        whose = steps.patients[step]
        rows = np.column_stack([steps.starts[whose], step, marker]).astype(float)
        logs, variances, stats, _ = method(
            *(rows, steps.roots[step, marker], whose, None),
            lambda phi, own: _roots(phi, own, steps.lengths, steps.slots, steps.doses),
            np.log([getattr(START, name) for name in MEDIANS]),
            ParamTransform=[1] * len(MEDIANS),
            REParamsSelect=[1, 2],
            **options,
        )
        return [*np.exp(logs), *np.sqrt(np.diag(variances)), float(np.ravel(stats.errorparam)[0])]

    return fit


def _ours(records):
    values = fit_population(START, records).values
    return [getattr(values, name) for name in NAMES]


def compare_with_peer():
    """Print each method's estimates and time, and return the checks of the targets."""
    methods = {
        "Ours": _ours,
        "pynlme, SAEM": _peer(pynlme.nlmefitsa, random_state=0),
        # With its first, pooled estimate, this stops at a singular matrix.
        "pynlme, linearised": _peer(pynlme.nlmefit, RefineBeta0="off"),
    }
    records = simulate_study(TRUTH, PATIENTS, seed=0, enrol="anyone")
    methods["pynlme, linearised"](records)  # Compiles.
    truth = [getattr(TRUTH, name) for name in NAMES]
    measuring.heading("Method", *NAMES, "RMS error", "Time")
    measuring.row("Truth", *truth, "", "")
    results = []
    for name, method in methods.items():
        started = time.process_time()
        found = method(records)
        spent = time.process_time() - started
        error = np.sqrt(np.mean((np.divide(found, truth) - 1) ** 2))
        figures = (f"{value:.3f}" for value in found)
        measuring.row(name, *figures, f"{error:.1%}", measuring.duration(spent))
        results.append((error, spent))
    error, spent = np.divide(results[0], results[1])
    return [
        ("RMS error beside SAEM's", f"{error:.2f} times", "1.1 times", error <= 1.1),
        ("Speed beside SAEM's", f"{1 / spent:.1f} times", "20 times", 1 / spent >= 20),
    ]
