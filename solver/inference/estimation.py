"""From counts and injections to a posterior."""

from collections.abc import Iterable, Sequence

import numpy as np

from solver.inference.likelihood import timeline_of
from solver.inference.posterior import ISLAND_SIZE, Posterior
from solver.inference.prior import Prior
from solver.inference.sampler import ISLANDS, LogNormal, sample_posterior
from solver.inference.tracked import track_record
from solver.model.basics import WEEK
from solver.model.history import Count, Injection
from solver.model.parameters import RATE_COLUMNS


def estimate(
    prior: Prior, counts: Iterable[Count], given: Sequence[Injection] = (), *, seed: int = 0
) -> Posterior:
    """Find the posterior of a patient's rates.

    Constant rates are sampled against the whole record at once, and changing ones by a filter.

    Args:
        prior: The population.
        counts: In any order.
        given: From `place_injections`.
        seed: It fixes the draws.

    >>> from solver import Parameters
    >>> prior = Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25})
    >>> low, median, high = estimate(prior, [Count(-13, 200), Count(1, 220)]).interval("lambda_")
    >>> low < median < 2.2
    True
    """
    ordered = sorted(counts, key=lambda c: (c.day, c.cd4 or 0, c.ki67 or 0))
    if prior.changes:
        return track_record(prior, ordered, given, seed)
    if not prior.random and (not given or prior.medians.eta == 0):
        weeks = np.full((1, len(given)), float(WEEK))
        return Posterior(prior, ordered, given, prior.medians.rates[None], weeks)

    timeline, _ = timeline_of(prior, ordered, given)
    spread, rng = _log_normal(prior), np.random.default_rng(seed)
    islands = [sample_posterior(timeline, spread, ISLAND_SIZE, rng) for _ in range(ISLANDS)]
    rates = np.concatenate([island.rates for island in islands])
    durations = np.concatenate([island.durations for island in islands])
    return Posterior(prior, ordered, given, rates, durations)


def _log_normal(prior: Prior) -> LogNormal:
    medians = prior.medians.rates
    log_sds, score_of = np.zeros(len(medians)), np.full(len(medians), -1)
    for score, name in enumerate(prior.random):
        log_sds[RATE_COLUMNS[name]], score_of[RATE_COLUMNS[name]] = prior.log_sd[name], score
    return LogNormal(medians, log_sds, score_of, float(prior.medians.eta))
