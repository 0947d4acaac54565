"""From counts and injections to a belief about the patient."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from solver.inference.likelihood import Timeline, replay
from solver.inference.sampler import Spread, sample_posterior
from solver.model.belief import Belief, Draws
from solver.model.history import Count, Injection
from solver.model.problem import RATE_COLUMNS, WEEK, Floats, Parameters, State

_ISLANDS = 4
"""Independent samples. Where they disagree, the sampler has not converged."""
_ISLAND_SIZE = 200


@dataclass(frozen=True)
class Prior:
    """Log-normal parameters. Those without a log-SD are known."""

    medians: Parameters
    log_sd: Mapping[str, float] = field(default_factory=dict)
    """By the name of a field of Parameters, other than `eta`. One factor scales all of `beta`."""
    error_sd: float = 0.28
    """Of a count's fourth root."""
    initial: State | None = None
    """The state until the first injection. Default: the equilibrium."""

    def __post_init__(self) -> None:
        if not self.log_sd.keys() <= RATE_COLUMNS.keys():
            raise ValueError(f"log_sd may name only {', '.join(RATE_COLUMNS)}")
        if not all(0 <= sd < math.inf for sd in self.log_sd.values()) or not self.error_sd > 0:
            raise ValueError("log_sd must not be negative, and error_sd must be positive")

    @property
    def random(self) -> list[str]:
        return [name for name in RATE_COLUMNS if self.log_sd.get(name, 0) > 0]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally likely draws of the rates and of each past effect's duration."""

    prior: Prior
    counts: Sequence[Count]
    given: Sequence[Injection]
    rates: Floats
    durations: Floats

    @property
    def parameters(self) -> Parameters:
        """The median of each rate."""
        medians = np.median(self.rates, axis=0)
        try:
            return self.prior.medians.with_rates(medians)
        except ValueError:  # Draws all have an equilibrium, but their medians need not.
            nearest = np.argmin(np.abs(self.rates - medians).sum(axis=1))
            return self.prior.medians.with_rates(self.rates[nearest])

    def interval(self, name: str) -> tuple[float, float, float]:
        """The 5%, 50% and 95% points of a parameter; for `beta`, of its first effect."""
        column = self.rates[:, RATE_COLUMNS[name].start]
        low, median, high = np.quantile(column, [0.05, 0.5, 0.95]).tolist()
        return low, median, high

    def states(self, days: Iterable[int], most_draws: int | None = None) -> Floats:
        """[draw, day, R or P] before any dose, on ascending days, given nothing more."""
        timeline, is_report = _timeline(self.prior, [Count(day, None) for day in days], self.given)
        step = 1 if most_draws is None else math.ceil(len(self.rates) / most_draws)
        rates, durations = self.rates[::step].copy(), self.durations[::step].copy()
        return replay(timeline, rates, durations)[:, is_report]

    def belief(self, day: int) -> Belief:
        """The patient on a day that is not before the last injection."""
        states = np.ascontiguousarray(self.states([day])[:, 0])
        slot, dose, effect_left = 1, 0.0, np.zeros(len(states))
        if self.given:
            last = self.given[-1]
            if day < last.day:
                raise ValueError("day must not be before the last injection")
            slot, dose = last.slot, float(last.dose)
            effect_left = np.maximum(last.day + self.durations[:, -1] - day, 0)
        return Belief(self.parameters, Draws(int(day), self.rates, states, slot, dose, effect_left))

    def r_hat(self, day: int) -> float:
        """Gelman and Rubin's ratio over the independent samples; 1 is perfect agreement.

        It is the worst over the random parameters and CD4 on that day.
        """
        if len(self.rates) == 1:
            return 1.0
        columns = [self.rates[:, RATE_COLUMNS[name].start] for name in self.prior.random]
        cd4 = self.states([day]).sum(axis=(1, 2))
        islands = np.log([*columns, cd4]).reshape(len(columns) + 1, _ISLANDS, -1)
        between = islands.mean(axis=2).var(axis=1, ddof=1)
        # The floor, 1% of the quantity, keeps a near-certain one from counting as disagreement.
        within = islands.var(axis=2).mean(axis=1) + 1e-4
        return float(np.sqrt(1 + between / within).max())


def estimate(
    prior: Prior, counts: Iterable[Count], given: Sequence[Injection] = (), *, seed: int = 0
) -> Posterior:
    """The posterior given the counts, in any order, and the injections from `place_injections`."""
    ordered = sorted(counts, key=lambda c: (c.day, c.cd4 or 0, c.ki67 or 0))
    if not prior.random and (not given or prior.medians.eta == 0):
        weeks = np.full((1, len(given)), float(WEEK))
        return Posterior(prior, ordered, given, prior.medians.rates[None], weeks)

    timeline, _ = _timeline(prior, ordered, given)
    spread, rng = _spread(prior), np.random.default_rng(seed)
    islands = [sample_posterior(timeline, spread, _ISLAND_SIZE, rng) for _ in range(_ISLANDS)]
    rates = np.concatenate([island.rates for island in islands])
    durations = np.concatenate([island.durations for island in islands])
    return Posterior(prior, ordered, given, rates, durations)


def _spread(prior: Prior) -> Spread:
    medians = prior.medians.rates
    log_sds, score_of = np.zeros(len(medians)), np.full(len(medians), -1)
    for score, name in enumerate(prior.random):
        log_sds[RATE_COLUMNS[name]], score_of[RATE_COLUMNS[name]] = prior.log_sd[name], score
    return Spread(medians, log_sds, score_of, float(prior.medians.eta))


def _timeline(
    prior: Prior, counts: Sequence[Count], given: Sequence[Injection]
) -> tuple[Timeline, np.typing.NDArray[np.bool_]]:
    """The merged rows, and which of them are the counts."""
    rows = [(c.day, 0, 0.0, c.cd4, c.ki67) for c in counts]
    rows += [(i.day, i.slot, i.dose, None, None) for i in given]
    # The sort is stable, so a count stays before its day's injection. None becomes NaN.
    table = np.array(sorted(rows, key=lambda row: row[0]), dtype=float).reshape(-1, 5)
    days, slots, doses = table[:, :3].T.copy()
    resting, proliferating = map(float, prior.initial or (math.nan, math.nan))
    timeline = Timeline(
        days,
        slots.astype(np.int64),
        doses,
        table[:, 3:] ** 0.25,
        float(prior.error_sd),
        resting,
        proliferating,
    )
    return timeline, doses == 0
