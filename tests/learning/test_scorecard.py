"""What the scorecard says of forecasts whose faults are known."""

import datetime as dt
import random

import pytest

from app.learning.predictions import Prediction
from app.learning.scorecard import assess
from app.learning.scores import CountForecast, score


def card(seed=0, patients=20, said_sd=0.3, factor=lambda days: 1, own_sd=0.0):
    """Each patient has counts 7, 28, 90 and 200 days on, twice. `own_sd` is a lasting error."""
    draw, predictions = random.Random(seed), []
    for patient in range(patients):
        own = draw.gauss(0, own_sd)
        for days in (7, 28, 90, 200) * 2:
            root = 4.5 * factor(days) ** 0.25 + own + draw.gauss(0, 0.3)
            forecast = CountForecast.normal(patient, root, 4.5, said_sd)
            last = CountForecast.normal(patient, root, 4.5 + own + draw.gauss(0, 0.3), 0.42)
            date = dt.date(2027, 1, 4)
            predictions.append(Prediction("plan", str(patient), date, days, forecast, last, True))
    return assess(predictions)


def test_a_right_model_is_seldom_called_off():
    assert sum(card(seed).verdict == "off" for seed in range(100)) <= 10


def test_three_patients_are_too_few_however_bad_their_forecasts():
    assert card(patients=3, factor=lambda days: 0.3).verdict == "too_few"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"said_sd": 0.15}, "too narrow"),
        ({"said_sd": 0.9}, "wider than they need to be"),
        ({"factor": lambda days: 0.75}, "below their forecasts, so cycles may be advised too late"),
        ({"own_sd": 1.0}, "last count was a better forecast"),
    ],
)
def test_each_fault_is_said_in_words(fault, words):
    found = card(**fault)
    assert found.verdict == "off"
    assert any(words in finding for finding in found.findings), found.findings


def test_a_bias_is_placed_in_time_since_the_injection():
    found = card(factor=lambda days: 1.4 if days > 180 else 1)
    placed = [finding for finding in found.findings if "injection" in finding]
    assert [finding.partition(",")[0] for finding in placed] == ["Over 180 days after an injection"]
    assert found.periods[-1].score.bias.value == pytest.approx(0.4, abs=0.12)


def test_one_wild_count_makes_no_bias():
    forecasts = [CountForecast.normal(patient, 4.0, 4.0, 0.3) for patient in range(30)]
    assert abs(score([*forecasts, CountForecast.normal(0, 10.0, 4.0, 0.3)]).bias.value) < 0.03


def test_many_counts_of_one_patient_weigh_less_than_as_many_patients():
    def width(patients):
        forecasts = [
            CountForecast.normal(n % patients, 4 + 0.3 * (-1) ** n, 4, 0.3) for n in range(80)
        ]
        bias = score(forecasts).bias
        return bias.p95 - bias.p05

    assert width(4) > 3 * width(80)
