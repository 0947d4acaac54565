from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.baselines.exact_flow import generator
from benchmarks.cases import A
from solver import Count, Parameters, Prior, Protocol, estimate, place_injections

PRIOR = Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25, "rho": 0.5})
ONE_INJECTION = place_injections(Protocol(), [(1, 20)])
TYPICAL = [Count(-13, 300), Count(1, 320), Count(8, 540), Count(15, 530), Count(71, 450)]


def quadrature(counts):
    """The posterior on a grid of (λ, ρ, τ), with the flow by matrix exponential."""
    scores = np.linspace(-4, 4, 65)
    lambdas, rhos = 2.2 * np.exp(0.25 * scores), 1.5 * np.exp(0.5 * scores)
    taus = np.append(np.arange(0.125, 7, 0.25), 7)
    tau_prior = np.append(0.25 * 0.015 * np.exp(-0.015 * taus[:-1]), np.exp(-0.105))
    weights = np.exp(-0.5 * (scores[:, None, None] ** 2 + scores[None, :, None] ** 2)) * tau_prior
    for row, rho in enumerate(rhos):
        unit = Parameters(lambda_=1, rho=rho)  # Every state is proportional to λ.
        start = np.array([*unit.equilibrium, 1])
        dosed = expm(taus[:, None, None] * generator(unit, 1, 20)) @ start
        resting = generator(unit, 1, 0)
        week = np.einsum("tij,tj->ti", expm((7 - taus)[:, None, None] * resting), dosed)
        for day, cd4, ki67 in counts:
            states = np.tile(start, (len(taus), 1))
            if day > 1:
                states = week @ expm((day - 8) * resting).T
            for seen, cells in ((cd4, states[:, :2].sum(axis=1)), (ki67, states[:, 1])):
                if seen is not None:
                    error = (seen**0.25 - np.outer(lambdas, cells) ** 0.25) / 0.28
                    weights[:, row] *= np.exp(-0.5 * error**2) + 0.004
    weights /= weights.sum()

    def points(values, mass):
        return np.interp([0.05, 0.5, 0.95], mass.cumsum() - mass / 2, values)

    return (
        points(lambdas, weights.sum(axis=(1, 2))),
        points(rhos, weights.sum(axis=(0, 2))),
        weights[:, :, :-1].sum(),
    )


@pytest.mark.parametrize(
    "counts",
    [
        TYPICAL,
        [Count(1, 320, 9), Count(8, 540, 45), Count(40, None, 14)],
        [Count(-13, 340), Count(1, 330), Count(8, 370), Count(15, 350), Count(30, 380)],
    ],
    ids=["typical", "with Ki67", "an effect that ended early"],
)
def test_the_posterior_matches_numerical_integration(counts):
    lambda_, rho, ended_early = quadrature(counts)
    posterior = estimate(PRIOR, counts, ONE_INJECTION)
    assert posterior.interval("lambda_") == pytest.approx(lambda_, rel=0.05)
    assert posterior.interval("rho") == pytest.approx(rho, rel=0.1)
    assert (posterior.durations < 7).mean() == pytest.approx(ended_early, abs=0.05)
    assert posterior.r_hat(71) < 1.05


def test_without_counts_the_posterior_is_the_prior():
    posterior = estimate(PRIOR, [], ONE_INJECTION)
    assert np.log(posterior.rates[:, :2]).std(axis=0) == pytest.approx([0.25, 0.5], rel=0.08)
    assert (posterior.durations < 7).mean() == pytest.approx(0.1, abs=0.03)


def test_the_same_counts_in_any_order_give_the_same_draws():
    forward = estimate(PRIOR, TYPICAL, ONE_INJECTION)
    assert np.array_equal(forward.rates, estimate(PRIOR, TYPICAL[::-1], ONE_INJECTION).rates)
    assert not np.array_equal(forward.rates, estimate(PRIOR, TYPICAL, ONE_INJECTION, seed=1).rates)


@pytest.mark.parametrize("wild", [45, 4500])
def test_a_wild_count_is_flagged_and_does_not_drag_the_fit(wild):
    def level(posterior):
        return posterior.belief(80).central.draws.states.sum()

    clean = estimate(PRIOR, TYPICAL, ONE_INJECTION)
    spoiled = estimate(PRIOR, [*TYPICAL, Count(78, wild)], ONE_INJECTION)
    assert level(spoiled) == pytest.approx(level(clean), rel=0.02)
    assert [count.day for count in spoiled.fit.counts if count.is_outlier] == [78]
    assert spoiled.fit.needs_repeat
    assert not any(count.is_outlier for count in clean.fit.counts)


def test_a_count_on_the_day_of_an_injection_is_before_the_dose():
    posterior = estimate(Prior(A), [Count(1, 340)], ONE_INJECTION)
    assert posterior.fit.counts[0].median == pytest.approx(A.equilibrium.cd4)


def test_with_known_parameters_counts_update_the_state_alone():
    responded = estimate(Prior(A), [Count(8, 580), Count(15, 590)], ONE_INJECTION)
    did_not = estimate(Prior(A), [Count(8, 330), Count(15, 340)], ONE_INJECTION)
    assert responded.parameters == did_not.parameters == A
    assert responded.belief(20).central.draws.states.sum() > 550
    assert did_not.belief(20).central.draws.states.sum() < 450


def test_any_parameter_can_be_random_and_no_draw_lacks_an_equilibrium():
    spreads = dict.fromkeys(["lambda_", "rho", "pi", "mu_r", "mu_p", "beta"], 0.3)
    posterior = estimate(replace(PRIOR, log_sd=spreads), TYPICAL, ONE_INJECTION)
    assert all(A.with_rates(rates).equilibrium.cd4 > 0 for rates in posterior.rates)
    for name in spreads:
        low, _, high = posterior.interval(name)
        assert high > 1.1 * low


def test_samples_that_disagree_raise_r_hat():
    posterior = estimate(PRIOR, TYPICAL, ONE_INJECTION)
    rates = posterior.rates.copy()
    rates[: len(rates) // 4, 0] *= 1.5
    assert replace(posterior, rates=rates).r_hat(71) > 1.1


def test_counts_that_climb_untreated_show_as_drift():
    def drift(levels):
        counts = [Count(14 * week, cd4) for week, cd4 in enumerate(levels)]
        return estimate(PRIOR, counts).fit.drift

    climbing = [190, 210, 240, 280, 310, 360, 400, 430]
    assert (drift(climbing), drift(climbing[::-1])) == (1, -1)
    assert drift([280, 310, 250, 330, 270, 300, 320, 260]) == 0
