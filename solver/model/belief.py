"""What is known of a patient on one day: equally likely draws of the rates and the state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.model.problem import WEEK, Floats, Parameters, State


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


@dataclass(frozen=True, eq=False)
class Belief:
    parameters: Parameters
    """The median of each rate: the patient for whom the problem is solved."""
    draws: Draws

    @classmethod
    def known(cls, parameters: Parameters, state: State | None = None, day: int = 1) -> "Belief":
        """A patient known exactly and under no effect. Default: at equilibrium on day 1."""
        states = np.array([state or parameters.equilibrium], dtype=float)
        return cls(parameters, Draws(int(day), parameters.rates[None], states, 1, 0.0, np.zeros(1)))

    @property
    def day(self) -> int:
        return self.draws.day

    @property
    def is_certain(self) -> bool:
        return len(self.draws.states) == 1

    @property
    def central(self) -> "Belief":
        """The median patient, as if known exactly."""
        if self.is_certain:
            return self
        draws = self.draws._replace(
            rates=self.parameters.rates[None],
            states=np.median(self.draws.states, axis=0, keepdims=True),
            effect_left=np.median(self.draws.effect_left, keepdims=True),
        )
        return Belief(self.parameters, draws)


def draw_durations(rng: np.random.Generator, eta: float, shape: tuple[int, int]) -> Floats:
    """How long each effect lasts: exponential with rate η, and at most the week."""
    if eta == 0:
        return np.full(shape, float(WEEK))
    with np.errstate(over="ignore"):
        return np.minimum(rng.standard_exponential(shape) / eta, WEEK)
