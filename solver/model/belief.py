"""What is known of a patient on one day: equally likely draws of the rates and the state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.model.basics import NEVER, WEEK, Floats
from solver.model.history import Count, Injection
from solver.model.parameters import Parameters, State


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
    """[draw, step]: how λ will drift. Likewise."""
    origin: int = 1
    """The day from which it drifts."""

    def after(
        self, given: Sequence[Injection], durations: Floats, counts: Sequence[Count]
    ) -> "Draws":
        """With what a record leaves behind: its last effect, and its last visit."""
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
    error_sd: float = 0.28
    """Of the fourth root of a count to come."""

    @classmethod
    def known(
        cls,
        parameters: Parameters,
        state: State | None = None,
        day: int = 1,
        *,
        last_injection: int = -NEVER,
    ) -> "Belief":
        """A patient known exactly, whose proliferation is at rest.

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
    def has_futures(self) -> bool:
        """Whether draws also differ in what is to come: λ's drift, and later cycles' strength."""
        return len(self.draws.strengths) > 1

    @cached_property
    def central(self) -> "Belief":
        """The median patient, as if known exactly."""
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


def draw_durations(rng: np.random.Generator, eta: float, shape: tuple[int, int]) -> Floats:
    """How long each effect lasts: exponential with rate η, and at most the week."""
    if eta == 0:
        return np.full(shape, float(WEEK))
    with np.errstate(over="ignore"):
        return np.minimum(rng.standard_exponential(shape) / eta, WEEK)
