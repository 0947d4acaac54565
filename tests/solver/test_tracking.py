"""The filter that follows a changing patient."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.baselines.exact_flow import generator
from solver import (
    Count,
    Parameters,
    Prior,
    Problem,
    Protocol,
    Variation,
    estimate,
    place_injections,
)
from solver.inference import filtering
from solver.simulation import forecast

CONSTANT = Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25, "rho": 0.5})
CHANGING = replace(
    CONSTANT,
    medians=replace(CONSTANT.medians, survival=0.05),
    variation=Variation(
        survival_sd=0.03, response_sd=0.15, cycle_sd=0.05, loss_risk=0.03, drift=0.25
    ),
)
COUNTS = [Count(-13, 300, 9), Count(1, 320), Count(8, 540, 40), Count(15, 530), Count(71, 450)]
GIVEN = place_injections(Protocol(), [(1, 20)])


def level(posterior, day):
    return np.quantile(posterior.belief(day).draws.states.sum(axis=1), [0.05, 0.5, 0.95])


def test_where_nothing_changes_the_filter_finds_the_samplers_posterior():
    filtered = estimate(replace(CONSTANT, variation=Variation(cycle_sd=1e-9)), COUNTS, GIVEN)
    sampled = estimate(CONSTANT, COUNTS, GIVEN)
    assert type(filtered) is not type(sampled)
    assert filtered.interval("lambda_") == pytest.approx(sampled.interval("lambda_"), rel=0.06)
    assert filtered.interval("rho") == pytest.approx(sampled.interval("rho"), rel=0.1)
    assert level(filtered, 100) == pytest.approx(level(sampled, 100), rel=0.04)
    assert filtered.r_hat(100) < 1.05


def test_drift_spreads_the_level_as_a_simulated_random_walk_does():
    patient, rng = CONSTANT.medians, np.random.default_rng(0)
    walk = np.exp(rng.normal(0, 0.2 / 365**0.5, (2000, 600)).cumsum(axis=1))
    resting, proliferating = patient.equilibrium
    for factor in walk.T.repeat(4, axis=0):
        inflow = patient.lambda_ * factor + 2 * patient.rho * proliferating
        resting, proliferating = (
            resting + (inflow - (patient.mu_r + patient.pi) * resting) / 4,
            proliferating
            + (patient.pi * resting - (patient.mu_p + patient.rho) * proliferating) / 4,
        )
    expected = np.log(resting + proliferating).std()

    prior = Prior(patient, variation=Variation(drift=0.2))
    start = Count(1, None, None)
    in_the_past = estimate(prior, [start, Count(601, None, None)]).belief(601)
    to_come = estimate(prior, [start]).belief(601)
    for belief in (in_the_past, to_come):
        assert np.log(belief.draws.states.sum(axis=1)).std() == pytest.approx(expected, rel=0.1)


def test_a_record_gives_the_same_draws_from_scratch_as_row_by_row():
    for known in range(1, len(COUNTS) + 1):
        grown = estimate(CHANGING, COUNTS[:known], GIVEN if known > 1 else [])
    filtering._recent.clear()
    assert np.array_equal(grown.rates, estimate(CHANGING, COUNTS[::-1], GIVEN).rates)


def test_a_forecast_does_not_waver_from_day_to_day():
    posterior = estimate(CHANGING, COUNTS, GIVEN)
    early, late = (
        forecast(Problem(posterior.parameters), posterior.belief(day), 400).states
        for day in (71, 200)
    )
    assert early == pytest.approx(late)


@pytest.mark.parametrize("wild", [45, 4500])
def test_a_wild_count_is_flagged_and_does_not_drag_the_fit(wild):
    spoiled = estimate(CHANGING, [*COUNTS, Count(78, wild)], GIVEN)
    assert level(spoiled, 80) == pytest.approx(level(estimate(CHANGING, COUNTS, GIVEN), 80), 0.04)
    assert spoiled.fit.needs_repeat


@pytest.mark.parametrize(
    ("later", "is_lost"), [((420, 410, 390, 370), True), ((700, 900, 1100, 800), False)]
)
def test_a_cycle_with_no_rise_shows_that_the_response_is_lost(later, is_lost):
    given = place_injections(Protocol(), [(1, 20), (8, 20), (200, 20), (207, 20)])
    counts = [Count(1, 300), Count(8, 520), Count(30, 760), Count(120, 580), Count(200, 450)]
    counts += map(Count, (207, 214, 230, 290), later)
    risk = estimate(CHANGING, counts, given).risk_of_lost_response
    assert risk > 0.9 if is_lost else risk < 0.01


def test_the_fitted_past_passes_near_the_counts():
    posterior = estimate(CHANGING, COUNTS, GIVEN)
    fitted = np.median(posterior.states([c.day for c in COUNTS], 200).sum(axis=2), axis=0)
    assert fitted == pytest.approx([count.cd4 for count in COUNTS], rel=0.2)
    assert fitted[-1] == pytest.approx(level(posterior, 71)[1], rel=0.03)


def test_where_nothing_changes_the_smoother_draws_the_samplers_past():
    smoothed, sampled = (
        np.quantile(estimate(prior, COUNTS, GIVEN).states(range(-13, 72)).sum(2), [0.05, 0.95], 0)
        for prior in (replace(CONSTANT, variation=Variation(cycle_sd=1e-9)), CONSTANT)
    )
    assert smoothed == pytest.approx(sampled, rel=0.06)


def test_the_fitted_past_does_not_jump_at_a_count_and_a_later_count_corrects_it():
    def past(*cd4):
        counts = [Count(1 + 90 * visit, each) for visit, each in enumerate(cd4)]
        return np.median(estimate(CHANGING, counts).states(range(1, 182)).sum(axis=2), axis=0)

    rising, falling = past(200, 300, 420), past(200, 300, 200)
    assert np.abs(np.diff(rising)).max() < 2
    assert rising[90] > 1.15 * falling[90]


def test_the_smoother_matches_conditioning_a_gaussian_on_all_the_counts():
    patient, days, errors = CONSTANT.medians, np.arange(0, 801, 100), [0.06, -0.04, 0.07]
    prior = Prior(patient, {"lambda_": 0.1}, error_sd=0.08, variation=Variation(drift=0.1))
    seen, rest = [0, 3, 8], patient.equilibrium.cd4
    counts = [Count(days[at], rest * np.exp(e)) for at, e in zip(seen, errors, strict=True)]
    logs = np.log(estimate(prior, counts).states(days).sum(axis=2) / rest)

    # Day by day, log CD4 relaxes towards log λ, which walks. Rows are loadings on the shocks.
    loss = -np.linalg.eigvals(generator(patient, 1, 0)[:2, :2]).max()
    shocks = np.diag([0.1, 0.1 * (0.5 / loss / 365) ** 0.5, *[0.1 / 365**0.5] * 800])
    production, loadings = shocks[0], [shocks[0] + shocks[1]]
    for shock in shocks[2:]:
        production = production + shock
        loadings.append(production + np.exp(-loss) * (loadings[-1] - production))
    joint = np.array(loadings)[days] @ np.array(loadings)[days].T
    noise = np.eye(3) * (4 * 0.08 / rest**0.25) ** 2
    gain = joint[:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)] + noise)
    assert logs.mean(axis=0) == pytest.approx(gain @ errors, abs=0.002)
    assert logs.std(axis=0) == pytest.approx(np.diag(joint - gain @ joint[seen]) ** 0.5, rel=0.03)
