"""Fits to simulated studies whose population is known. Their accuracy is in the benchmarks."""

import doctest

import pytest

from solver import Count
from solver.population import (
    PatientSeries,
    checks,
    fit,
    fit_population,
    predictive_check,
    records,
    values,
)
from tests.support.simulated_study import (
    EXTENDED,
    OTHER_EXTENDED,
    OTHER_PAPER,
    PAPER,
    simulate_study,
)


def test_the_papers_model_is_found_from_the_defaults():
    found = fit_population(PAPER, simulate_study(OTHER_PAPER, 96, seed=1, days=200))
    assert found.converged
    for name in ("lambda_", "rho", "beta_1", "beta_2", "error_sd"):
        assert getattr(found.values, name) == pytest.approx(getattr(OTHER_PAPER, name), rel=0.1)
    assert found.values.survival == found.values.drift == 0


def test_the_extended_model_finds_the_survival_effect():
    truth = OTHER_EXTENDED._replace(survival=0.02, drift=0.0)
    present = EXTENDED._replace(drift=0.0)
    survival = fit_population(present, simulate_study(truth, 48, seed=1, days=300)).estimates[
        "survival"
    ]
    assert survival.p05 < truth.survival < survival.p95 < present.survival


@pytest.mark.parametrize("enrol", ["anyone", "level", "count"])
def test_the_rule_of_enrolment_is_found_and_allowed_for(enrol):
    truth = OTHER_PAPER._replace(lambda_=3.8)  # Half are above 400.
    found = fit_population(PAPER, simulate_study(truth, 200, seed=2, days=30, enrol=enrol))
    assert found.enrolment == enrol
    assert found.values.lambda_ == pytest.approx(truth.lambda_, rel=0.12)


def test_what_the_records_say_nothing_of_stays_as_it_was():
    found = fit_population(EXTENDED, simulate_study(OTHER_EXTENDED, 5, seed=0, days=6))
    for name in ("beta_1", "beta_3", "survival", "loss_risk", "waning_share"):
        assert getattr(found.values, name) == getattr(EXTENDED, name)
        assert found.estimates[name].is_held


def test_what_is_held_depends_on_the_design_and_not_on_the_counts():
    study = simulate_study(OTHER_EXTENDED, 24, seed=0, days=90)
    flat = [PatientSeries([c._replace(cd4=250) for c in counts], given) for counts, given in study]
    held = [
        {name for name, each in fit_population(EXTENDED, records).estimates.items() if each.is_held}
        for records in (study, flat)
    ]
    assert held[0] == held[1] >= {"waning_share", "most_waning", "loss_risk"}
    assert not held[0] & {"lambda_", "rho", "beta_1", "error_sd"}


def test_baselines_far_from_the_start_do_not_inflate_the_error_when_lambda_is_held():
    truth = PAPER._replace(lambda_=6.0, beta_1=0, beta_2=0, beta_3=0, error_sd=0.2, wild_share=0)
    found = fit_population(PAPER, simulate_study(truth, 60, 0, days=9, enrol="anyone", ki67=False))
    assert (found.values.lambda_, found.estimates["lambda_"].conflict) == (PAPER.lambda_, "higher")
    assert found.values.error_sd == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_five_patients_leave_a_right_population_about_where_it_was(seed):
    found = fit_population(EXTENDED, simulate_study(EXTENDED, 5, seed, days=200))
    assert found.converged
    assert not found.shows_no_effect
    assert not any(each.conflict for each in found.estimates.values())
    for name in ("lambda_", "lambda_sd", "rho", "rho_sd", "beta_1", "survival", "error_sd"):
        assert 0.6 < getattr(found.values, name) / getattr(EXTENDED, name) < 1.6


@pytest.mark.parametrize("counts", [[1, 1, 1], [10_000, 10_000], [1, 10_000, 1, 10_000], [250] * 9])
def test_absurd_records_give_a_population_within_the_model(counts):
    [(_, given)] = simulate_study(PAPER, 1, seed=0, days=100)
    record = PatientSeries([Count(1 + 900 * index, cd4) for index, cd4 in enumerate(counts)], given)
    found = fit_population(EXTENDED, [record] * 2)
    assert all(0 < each.p05 <= each.value <= each.p95 < 100 for each in found.estimates.values())


def test_the_predictive_check_passes_the_true_population_and_fails_another():
    study = simulate_study(OTHER_EXTENDED, 100, seed=4)

    def inside(population):
        """The shares of points in their band: with new patients, and then by forecasts."""
        bins = predictive_check(population, study, "level", replicates=100)
        assert [each.is_forecast for each in bins] == [each.day > 92 for each in bins]
        parts = ([each for each in bins if each.is_forecast == later] for later in (False, True))
        return [sum(each.inside for each in part) / (3 * len(part)) for part in parts]

    assert min(inside(OTHER_EXTENDED)) >= 0.75
    assert inside(OTHER_EXTENDED._replace(beta_1=0.3))[0] < 0.6


@pytest.mark.parametrize("module", [checks, fit, records, values])
def test_the_docstrings_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
