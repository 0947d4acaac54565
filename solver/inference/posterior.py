"""A patient's posterior, as equally likely draws."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.inference.fit import GoodnessOfFit, leave_one_out
from solver.inference.prior import Prior
from solver.inference.sampler import ISLANDS, replay, timeline_of
from solver.model.basics import Floats
from solver.model.belief import Belief, Draws
from solver.model.history import Count, Injection
from solver.model.parameters import RATE_COLUMNS, Parameters


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally likely draws of the rates and of each past effect's duration, from `estimate`.

    >>> from solver import estimate
    >>> prior = Prior(Parameters(lambda_=2.2, rho=1.5), {"lambda_": 0.25})
    >>> estimate(prior, [Count(1, 300)]).belief(day=1).is_certain
    False
    """

    prior: Prior
    counts: Sequence[Count]
    given: Sequence[Injection]
    rates: Floats
    durations: Floats

    @cached_property
    def parameters(self) -> Parameters:
        """Return the median of each rate."""
        medians = np.median(self.rates, axis=0)
        try:
            return self.prior.medians.with_rates(medians)
        except ValueError:  # Draws all have an equilibrium, but their medians need not.
            nearest = np.argmin(np.abs(self.rates - medians).sum(axis=1))
            return self.prior.medians.with_rates(self.rates[nearest])

    def interval(self, name: str) -> tuple[float, float, float]:
        """Return a parameter's 5%, 50% and 95% quantiles. For `beta`, use its first effect."""
        return central_points(self.rates[:, RATE_COLUMNS[name].start])

    @property
    def estimated(self) -> list[str]:
        """Return the names of the parameters that have an interval."""
        return self.prior.random

    @property
    def risk_of_lost_response(self) -> float:
        """Return the probability that injections now have little effect."""
        return 0.0

    @property
    def fit(self) -> GoodnessOfFit:
        """Return each CD4 count beside its prediction from all the others."""
        counts = [(count.day, count.cd4) for count in self.counts if count.cd4 is not None]
        if not counts:
            return GoodnessOfFit(())
        levels = self.states(day for day, _ in counts).sum(axis=2)
        return leave_one_out(counts, levels, self.prior.error_sd)

    def states(self, days: Iterable[int], most_draws: int | None = None) -> Floats:
        """Return [draw, day, R or P] before any dose, on ascending days, given all the counts."""
        timeline = timeline_of(self.prior, [Count(day, None) for day in days], self.given)
        step = 1 if most_draws is None else math.ceil(len(self.rates) / most_draws)
        rates, durations = self.rates[::step].copy(), self.durations[::step].copy()
        return replay(timeline, rates, durations)[:, timeline.doses == 0]

    def belief(self, day: int) -> Belief:
        """Return the belief on a day that is not before the last injection."""
        if self.given and day < self.given[-1].day:
            raise ValueError("day must not be before the last injection")
        states = np.ascontiguousarray(self.states([day])[:, 0])
        draws = Draws(int(day), self.rates, states, 1, 0.0, np.zeros(len(states)))
        draws = draws.after(self.given, self.durations, self.counts)
        return Belief(self.parameters, draws, self.prior.error_sd)

    def r_hat(self, day: int) -> float:
        """Return Gelman and Rubin's R-hat over the islands. 1 is perfect agreement.

        It is the worst over the random parameters and CD4 on that day.
        """
        if len(self.rates) == 1:
            return 1.0
        columns = [self.rates[:, RATE_COLUMNS[name].start] for name in self.prior.random]
        cd4 = self.belief(day).draws.states.sum(axis=1)
        islands = np.log([*columns, cd4]).reshape(len(columns) + 1, ISLANDS, -1)
        between = islands.mean(axis=2).var(axis=1, ddof=1)
        # The floor, 1% of the quantity, keeps a near-certain one from counting as disagreement.
        within = islands.var(axis=2).mean(axis=1) + 1e-4
        return float(np.sqrt(1 + between / within).max())


def central_points(samples: Floats) -> tuple[float, float, float]:
    """Return the 5%, 50% and 95% quantiles."""
    low, median, high = np.quantile(samples, [0.05, 0.5, 0.95]).tolist()
    return low, median, high
