import numpy as np
import pytest
from scipy import stats

from app.trial.result import Difference, Mean, patients_per_arm, student_quantile


@pytest.mark.parametrize("freedom", [1, 2, 5, 49, 999])
def test_the_t_quantile_is_scipys(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-4)


def test_an_interval_stays_within_what_is_possible():
    mean = Mean.of(np.array([10.0, 360]), floor=0, ceiling=365)
    assert (mean.low, mean.value, mean.high) == (0, 185, 365)


def test_a_difference_is_paired_and_its_trial_is_not():
    rng = np.random.default_rng(0)
    first = rng.normal(100, 30, 200)
    second = first - rng.normal(10, 5, 200)
    difference = Difference.between(first, second)

    interval = stats.ttest_rel(first, second).confidence_interval()
    assert (difference.low, difference.high) == pytest.approx(tuple(interval), abs=1e-3)
    needed = difference.patients_per_arm
    assert needed.low < needed.value < needed.high
    arms = [rng.choice(arm, (4_000, needed.value)) for arm in (first, second)]
    assert (stats.ttest_ind(*arms, axis=1).pvalue < 0.05).mean() == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize("effect", [0.2, 0.5, 1, 2])
def test_a_size_is_the_least_with_80_percent_power(effect):
    def power(size):
        freedom = 2 * size - 2
        return stats.nct.sf(stats.t.ppf(0.975, freedom), freedom, effect * np.sqrt(size / 2))

    size = patients_per_arm(effect, variance=2)
    assert power(size) > 0.79
    assert power(size - 1) < 0.8


def test_no_size_is_promised_for_a_difference_that_may_be_nothing():
    unclear = Difference.between(np.array([1.0, 5, 9]), np.array([2.0, 3, 9])).patients_per_arm
    assert (unclear.value, unclear.high) == (None, None)
    assert unclear.low > 2
    assert Difference.between(np.ones(3), np.ones(3)).patients_per_arm.low is None
