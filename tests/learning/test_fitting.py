"""The fit's steps, from histories to a result."""

import datetime as dt

import numpy as np
import pytest

from app.learning import fitting
from app.learning.request import FitRequest, fit_request
from app.learning.result import FitResult
from app.planning.parameters import Population
from app.planning.request import History, StudySettings
from app.tasks.kinds import run_here
from solver import Count
from solver.population import PatientSeries
from tests.support.simulated_study import EXTENDED, OTHER_PAPER, simulate_study


def history(counts, injected=()):
    def date(day):
        return dt.date(2025, 1, 1) + dt.timedelta(days=day)

    return History(
        measurements=[{"date": date(day), "cd4": cd4} for day, cd4 in counts],
        injections=[{"date": date(day), "dose": 20} for day in injected],
    )


def fitted(histories, **settings):
    named = ((str(number), each) for number, each in enumerate(histories))
    request = fit_request(StudySettings(**settings), named)
    return FitResult.model_validate(run_here(fitting.FIT, request))


def fitted_to(records, model="extended", **population):
    population = Population(beta=[0.918, 0.721, 0.23], **population)
    request = FitRequest(
        model=model, population=population, records=records, cycle=[20, 20], is_checked=False
    )
    return FitResult.model_validate(run_here(fitting.FIT, request))


def untreated(patients, level, step_sd):
    """Noisy counts every 90 days, of a level whose logarithm takes a random walk."""
    rng = np.random.default_rng(0)
    walks = rng.normal(0, step_sd, (patients, 8)).cumsum(axis=1)
    roots = (level * np.exp(walks)) ** 0.25 + rng.normal(0, 0.25, walks.shape)
    return [
        PatientSeries([Count(90 * visit, cd4) for visit, cd4 in enumerate(row)])
        for row in np.clip(roots**4, 1, 10_000).tolist()
    ]


def test_one_untreated_count_gives_a_fit_that_says_what_it_cannot_tell():
    result = fitted([history([(0, 240)])], model="extended")
    assert result.population.model_copy(update={"fitted_to": None, "held": []}) == Population()
    assert all(value.is_held and not value.is_told for value in result.intervals.values())
    assert "nothing is known of IL-7's effect" in result.untold[0]
    assert result.held_out is None


@pytest.mark.parametrize("model", ["paper", "extended"])
def test_untreated_counts_leave_the_forecast_of_a_response_alone(model):
    result = fitted_to(untreated(90, level=380, step_sd=0.1), model)
    moved = {key for key, value in result.intervals.items() if not value.is_held}
    assert "count_error_sd" in moved <= {"count_error_sd", "drift"}
    assert {"lambda", "rho", "beta_1"} <= set(result.population.held) - moved
    before, after = result.typical.before[1], result.typical.fitted[1]
    assert before.median > 1.5 * result.typical.baseline
    assert after.median == pytest.approx(before.median, rel=0.04)


@pytest.mark.parametrize("ki67", [True, False])
def test_patients_who_do_not_respond_are_said_to_contradict_the_model(ki67):
    truth = EXTENDED._replace(beta_1=1e-6, beta_2=1e-6, beta_3=1e-6, survival=0, survival_sd=0)
    result = fitted_to(simulate_study(truth, 16, seed=0, days=200, ki67=ki67))
    assert "no response to IL-7 at all" in result.conflicts[0]
    assert "comes from the starting values" in result.conflicts[0]
    assert result.typical.fitted[1].median < 0.7 * result.typical.before[1].median


def test_a_weak_response_is_fitted_with_a_warning_that_reviews_may_end():
    truth = OTHER_PAPER._replace(beta_1=0.4, beta_2=0.3, beta_3=0.1)
    result = fitted_to(simulate_study(truth, 24, seed=0, days=90), "paper")
    assert not result.shows_no_response
    assert "treat a poor response as normal" in result.conflicts[-1]


def test_very_volatile_counts_give_a_population_that_a_study_accepts():
    result = fitted_to(untreated(200, level=250, step_sd=1.0), drift=0.9)
    assert 0.9 < result.population.drift <= result.intervals["drift"].p95 <= 1


def test_a_value_that_an_earlier_fit_determined_is_still_called_fitted():
    result = fitted_to(untreated(30, level=250, step_sd=0.1), fitted_to=9, held=["beta_3", "drift"])
    assert result.intervals["rho"].is_held
    assert result.population.held == ["beta_3"]


def test_a_third_injection_in_a_cycle_of_two_is_pointed_out():
    result = fitted([history([(0, 240), (30, 600)], injected=(0, 7, 14))])
    assert any(
        "has 2 injections here, but the records have 1 more" in note for note in result.notes
    )


@pytest.mark.parametrize("model", ["paper", "extended"])
def test_no_variation_between_patients_is_counted_twice(model):
    spreads = {"log_sd": {"beta": 0.2, "mu_p": 0.1}}
    result = fitted_to(simulate_study(OTHER_PAPER, 40, seed=0, days=90), model, **spreads)
    population = result.population.for_model(model)
    assert population.log_sd.mu_p == 0
    both = sorted([population.log_sd.beta, population.response_sd])
    assert both == [0, result.intervals["response_sd"].median]


def test_each_patient_is_forecast_by_a_fit_that_had_not_seen_them(monkeypatch):
    records, seen = simulate_study(OTHER_PAPER._replace(beta_1=0.4), 24, seed=0, days=100), []
    real_fit, real_forecast = fitting.fit_population, fitting.forecast_counts

    def fit(present, records, start):
        seen[:] = records
        return real_fit(present, records, start=start)

    def forecast(values, records):
        assert not any(record in seen for record in records)
        return real_forecast(values, records)

    monkeypatch.setattr(fitting, "fit_population", fit)
    monkeypatch.setattr(fitting, "forecast_counts", forecast)
    population = Population(beta=[0.918, 0.721, 0.23])
    request = FitRequest(model="paper", population=population, records=records, is_checked=True)
    held_out = FitResult.model_validate(run_here(fitting.FIT, request)).held_out
    assert held_out.fitted.counts == sum(len(record.counts) - 1 for record in records)
    assert held_out.gain.p05 > 0


def test_the_predictive_check_leaves_out_a_span_of_two_counts():
    records = [PatientSeries([Count(1, cd4)]) for cd4 in range(200, 301, 10)]
    records += [PatientSeries([Count(1, 250), Count(30, cd4)]) for cd4 in (240, 260)]
    population = Population()
    request = FitRequest(model="paper", population=population, records=records, is_checked=True)
    assert FitResult.model_validate(run_here(fitting.FIT, request)).predictive_check.counts == [13]
