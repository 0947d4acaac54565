"""What is known of a patient on one day: equally likely draws of the rates and the state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.model.basics import NEVER, WEEK, Floats
from solver.model.history import Count, Injection
from solver.model.parameter_table import COUNT_ERROR
from solver.model.parameters import LAMBDA, Parameters, State


class Draws(NamedTuple):
    """Patients on one day, as kernels take them."""

    day: int
    rates: Floats
    """[draw, rate]"""
    states: Floats
    """[draw, 2]"""
    slot: int
    dose: float
    """The last injection."""
    effect_left: Floats
    """[draw]: days until its effect ends."""
    cycle: int = 1
    last_injection: int = -NEVER
    last_visit: int = 1
    strengths: Floats = np.ones((1, 1))
    """[draw, cycle − 1], past and future. One row serves every draw."""
    production: Floats = np.empty((1, 0))
    """[draw, step]: how λ will drift. One row serves every draw."""
    origin: int = 1
    """The day from which it drifts."""

    def after(
        self, given: Sequence[Injection], durations: Floats, counts: Sequence[Count]
    ) -> "Draws":
        """Return these draws with the last effect and the last visit of a record."""
        visits = [count.day for count in counts[-1:]] + [last.day for last in given[-1:]]
        draws = self._replace(last_visit=int(max(visits, default=self.day)))
        if not given:
            return draws
        last = given[-1]
        return draws._replace(
            slot=last.slot,
            dose=float(last.dose),
            effect_left=np.maximum(last.day + durations[:, -1] - self.day, 0),
            cycle=last.cycle,
            last_injection=int(last.day),
        )


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of a patient on one day. `Belief.known` and `Posterior.belief` make one.

    >>> Belief.known(Parameters(lambda_=2.55, rho=2.06), State(332, 8), day=1).is_certain
    True
    """

    parameters: Parameters
    """The median of each rate: the patient for whom the problem is solved."""
    draws: Draws
    error_sd: float = COUNT_ERROR.default
    """The SD of the fourth root of a count to come."""

    @classmethod
    def known(
        cls,
        parameters: Parameters,
        state: State | None = None,
        day: int = 1,
        *,
        last_injection: int = -NEVER,
    ) -> "Belief":
        """Return a patient who is known exactly, whose proliferation is at rest.

        Args:
            parameters: The patient.
            state: Default: the equilibrium.
            day: The study day.
            last_injection: Its day, from which the survival effect lasts. Default: none.
        """
        states = np.array([state or parameters.equilibrium], dtype=float)
        draws = Draws(
            *(int(day), parameters.rates[None], states, 1, 0.0, np.zeros(1)),
            last_injection=int(last_injection),
            last_visit=int(day),
            strengths=np.array([parameters.strengths], dtype=float),
        )
        return cls(parameters, draws)

    @property
    def day(self) -> int:
        return self.draws.day

    @property
    def is_certain(self) -> bool:
        return len(self.draws.states) == 1

    @property
    def is_estimated(self) -> bool:
        """Return whether draws differ in their rates, and not only in past effects' lengths."""
        return self.has_futures or bool((self.draws.rates != self.draws.rates[0]).any())

    @property
    def has_futures(self) -> bool:
        """Return whether draws also differ in λ's future drift, and in later cycles' strength."""
        return len(self.draws.strengths) > 1

    def only(self, draw: int) -> "Belief":
        """Return one draw of a belief whose draws share their future."""
        draws, row = self.draws, slice(draw, draw + 1)
        own = {name: getattr(draws, name)[row] for name in ("rates", "states", "effect_left")}
        return replace(self, draws=draws._replace(**own))

    def scaled(self, factor: float) -> "Belief":
        """Return this belief with CD4 multiplied, today and on every later day."""
        rates = self.draws.rates.copy()
        rates[:, LAMBDA] *= factor
        parameters = replace(self.parameters, lambda_=self.parameters.lambda_ * factor)
        draws = self.draws._replace(rates=rates, states=self.draws.states * factor)
        return Belief(parameters, draws, self.error_sd)

    @cached_property
    def central(self) -> "Belief":
        """Return the median patient, as if known exactly."""
        if self.is_certain:
            return self
        draws = self.draws._replace(
            rates=self.parameters.rates[None],
            states=np.median(self.draws.states, axis=0, keepdims=True),
            effect_left=np.median(self.draws.effect_left, keepdims=True),
            strengths=np.array([self.parameters.strengths], dtype=float),
            production=np.empty((1, 0)),
        )
        return Belief(self.parameters, draws)


def draw_durations(
    rng: np.random.Generator, eta: float, shape: tuple[int, int], stratified: bool = False
) -> Floats:
    """Draw how long each effect lasts: exponential with rate η, and at most the week.

    If `stratified`, the draws are a Latin hypercube: each column has one from each equal stratum.
    """
    if eta == 0:
        return np.full(shape, float(WEEK))
    if stratified:
        strata = rng.permuted(np.tile(np.arange(shape[0])[:, None], shape[1]), axis=0)
        waits = -np.log1p(-(strata + rng.random(shape)) / shape[0])
    else:
        waits = rng.standard_exponential(shape)
    with np.errstate(over="ignore"):
        return np.minimum(waits / eta, WEEK)
