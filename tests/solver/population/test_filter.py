"""The filter against answers that are known without it."""

import numpy as np
import pytest
from scipy import special, stats

from solver import Count, Injection
from solver.model.flow import protection
from solver.population import PatientSeries, forecast_counts
from solver.population.checks import replicate_roots, typical_cd4
from solver.population.filter import run_filter
from solver.population.records import steps_of
from tests.support.simulated_study import EXTENDED, OTHER_EXTENDED, PAPER, simulate_study

GIVEN = [
    Injection(start + 7 * (slot - 1), 20.0, cycle, slot, start)
    for cycle, start in enumerate((1, 120, 240), 1)
    for slot in (1, 2, 3)
]


def test_a_patient_with_nothing_random_is_forecast_by_the_exact_flow():
    fixed = {"lambda_sd": 0, "rho_sd": 0, "eta": 0, "error_sd": 1e-9, "wild_share": 0}
    truth = PAPER._replace(survival=0.05, **fixed)
    [record] = simulate_study(truth, 1, seed=0)
    found = forecast_counts(truth._replace(error_sd=0.2), [record])
    assert found.means**4 == pytest.approx(found.observed**4, abs=0.06)
    assert found.sds == pytest.approx(0.2)


@pytest.mark.parametrize("day", [1, 4, 8, 22, 130, 500, 1100])
def test_a_first_forecast_has_the_mean_and_spread_of_simulated_patients(day):
    record = PatientSeries([Count(-30, None), Count(day, 400)], GIVEN[:3])
    steps = steps_of([record])
    found = run_filter(EXTENDED, steps)
    many = steps_of([record] * 500)
    rng, ends = np.random.default_rng(day), many.starts[1:] - 1
    roots = [replicate_roots(EXTENDED, "anyone", many, rng)[ends, 0] for _ in range(12)]
    assert found.means[-1] == pytest.approx(np.mean(roots), rel=0.012)
    assert np.sqrt(found.variances[-1]) == pytest.approx(np.std(roots), rel=0.12)


def test_the_likelihood_is_the_integral_over_lambda_and_rho():
    values = PAPER._replace(eta=0, wild_share=0)
    [(counts, given)] = simulate_study(values, 1, seed=3, days=200, ki67=False)
    steps = steps_of([PatientSeries(counts, given)])
    scores, width = np.linspace(-4, 4, 161, retstep=True)
    counted, terms = ~np.isnan(steps.roots[:, 0]), []
    for score in scores:
        cd4 = typical_cd4(values._replace(rho=values.rho * np.exp(values.rho_sd * score)), steps)
        roots = (np.exp(values.lambda_sd * scores)[:, None] * cd4[counted]) ** 0.25
        errors = stats.norm.logpdf(steps.roots[counted, 0], roots, values.error_sd).sum(axis=1)
        terms.append(errors + stats.norm.logpdf(scores) + stats.norm.logpdf(score))
    exact = special.logsumexp(terms) + 2 * np.log(width)
    assert run_filter(values, steps).log_densities.sum() == pytest.approx(exact, abs=0.15)


def test_forecasts_under_the_true_population_are_calibrated():
    truth = OTHER_EXTENDED._replace(wild_share=0.0)
    found = forecast_counts(truth, simulate_study(truth, 150, seed=1, enrol="anyone"))
    scores = (found.observed - found.means) / found.sds
    assert abs(scores.mean()) < 0.05
    assert np.mean(np.abs(scores) < 1.645) == pytest.approx(0.9, abs=0.02)


def test_the_filter_and_the_planners_sampler_lose_as_many_responses_in_the_first_cycle():
    values = PAPER._replace(loss_risk=0.9, lambda_sd=0, rho_sd=0)
    record = PatientSeries([Count(22, 400)], GIVEN[:3])
    many = steps_of([record] * 3000)
    roots = replicate_roots(values, "anyone", many, np.random.default_rng(0))
    forecast = run_filter(values, steps_of([record])).means[-1]
    assert forecast == pytest.approx(roots[many.starts[1:] - 1, 0].mean(), rel=0.01)
    assert forecast < 0.95 * run_filter(values._replace(loss_risk=0), steps_of([record])).means[-1]


def test_a_wild_count_does_not_move_the_next_forecast():
    counts = [Count(day, 300) for day in (1, 30, 60, 120)]
    clean, wild = (
        forecast_counts(PAPER, [PatientSeries(counts + more)]).means[-1]
        for more in ([], [Count(90, 3000)])
    )
    assert wild == pytest.approx(clean, rel=1e-3)


def test_order_repeats_and_injections_after_the_last_count_change_nothing():
    counts = [Count(1, 250, 8), Count(8, 400), Count(8, 430), Count(60, 520)]
    tidy = run_filter(EXTENDED, steps_of([PatientSeries(counts, GIVEN[:3])]))
    untidy = run_filter(EXTENDED, steps_of([PatientSeries([*reversed(counts), counts[0]], GIVEN)]))
    assert untidy.log_densities.tolist() == tidy.log_densities.tolist()


def test_the_survival_effect_fades_as_it_does_in_plans():
    steps = steps_of([PatientSeries([Count(1, 250), Count(1000, 300)], GIVEN[:1])])
    for day in (steps.days - steps.lengths, steps.days - 0.5):
        planned = [protection.py_func(1, each)[0] for each in day[1:]]
        assert steps.protection[1:].tolist() == planned
