"""The fit's steps, from histories to a result."""

import datetime as dt

import pytest

from app.learning import fitting
from app.learning.request import FitRequest, FitSettings, fit_request
from app.learning.result import FitResult
from app.planning.parameters import Population
from app.planning.request import History
from app.tasks.kinds import run_here
from tests.support.simulated_study import OTHER_PAPER, simulate_study


def history(counts, injected=()):
    def date(day):
        return dt.date(2025, 1, 1) + dt.timedelta(days=day)

    return History(
        measurements=[{"date": date(day), "cd4": cd4} for day, cd4 in counts],
        injections=[{"date": date(day), "dose": 20} for day in injected],
    )


def fitted(histories, **settings):
    return FitResult.model_validate(
        run_here(fitting.FIT, fit_request(FitSettings(**settings), histories))
    )


def test_one_untreated_count_gives_a_fit_that_says_what_it_cannot_tell():
    result = fitted([history([(0, 240)])], model="extended")
    default = Population().for_model("extended")
    assert (result.population.beta, result.population.survival) == (default.beta, default.survival)
    assert not any(value.is_told for value in result.intervals.values())
    assert "nothing is known of IL-7's effect" in result.untold[0]
    assert result.held_out is None


def test_a_third_injection_in_a_cycle_of_two_is_pointed_out():
    result = fitted([history([(0, 240), (30, 600)], injected=(0, 7, 14))])
    assert any("1 injection came after a cycle's 2 slots" in note for note in result.notes)


@pytest.mark.parametrize("model", ["paper", "extended"])
def test_no_variation_between_patients_is_counted_twice(model):
    spreads = {"log_sd": {"beta": 0.2, "mu_p": 0.1}}
    result = fitted([history([(0, 240), (30, 600)], injected=[0])], model=model, population=spreads)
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
    request = FitRequest(
        model="paper", population=population, records=records, left_out={}, is_checked=True
    )
    held_out = FitResult.model_validate(run_here(fitting.FIT, request)).held_out
    assert held_out.fitted.counts == sum(len(record.counts) - 1 for record in records)
    assert held_out.gain.p05 > 0
