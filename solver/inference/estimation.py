"""From counts and injections to a posterior."""

from collections.abc import Iterable, Sequence

import numpy as np

from solver.inference.filtering import filter_record
from solver.inference.posterior import Posterior
from solver.inference.prior import Prior
from solver.inference.sampler import sample_posterior, timeline_of
from solver.model.basics import WEEK
from solver.model.history import Count, Injection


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
        return filter_record(prior, ordered, given, seed)
    if not prior.random and (not given or prior.medians.eta == 0):
        weeks = np.full((1, len(given)), float(WEEK))
        return Posterior(prior, ordered, given, prior.medians.rates[None], weeks)

    sample = sample_posterior(prior, timeline_of(prior, ordered, given), seed)
    return Posterior(prior, ordered, given, sample.rates, sample.durations)
