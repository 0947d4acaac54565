"""Which values are fitted, and the prior that holds each near its present value."""

from typing import NamedTuple

import numpy as np

from solver.model.basics import Floats
from solver.model.parameters import highest_effect
from solver.population.values import PopulationValues


class _Range(NamedTuple):
    prior_sd: float
    """Of the logarithm, about the present value."""
    low: float
    high: float


_RANGES = {
    "lambda_": _Range(0.35, 0.01, 100),
    "lambda_sd": _Range(0.35, 0, 2),
    "rho": _Range(0.45, 0.05, 50),
    "rho_sd": _Range(0.35, 0, 2),
    "beta_1": _Range(0.2, 0.001, 2),
    "beta_2": _Range(0.25, 0.001, 2),
    "beta_3": _Range(0.5, 0.001, 2),
    "survival": _Range(0.4, 0, 0.2),
    "survival_sd": _Range(0.7, 0, 0.2),
    "response_sd": _Range(0.5, 0, 1),
    "cycle_sd": _Range(0.6, 0, 1),
    "waning_share": _Range(0.7, 0, 1),
    "most_waning": _Range(0.4, 0, 0.9),
    "loss_risk": _Range(0.9, 0, 1),
    "drift": _Range(0.6, 0, 2),
    "error_sd": _Range(0.3, 0.01, 2),
    "wild_share": _Range(1.2, 0, 0.2),
}
_EDGE = 0.02
"""A present value at the end of its range is taken to be this share of it inside."""


class Unknowns:
    """The fitted values as scores: standard normal under the prior, and 0 at the present values.

    A score moves its value's log-odds within its range, so no step can leave the range. A value
    of 0 says that the model lacks that part, and stays 0.
    """

    def __init__(self, present: PopulationValues) -> None:
        self.present = present
        self.names = [name for name in _RANGES if getattr(present, name) > 0]
        sds, self._low, high = np.array([_RANGES[name] for name in self.names]).T
        values = np.array([getattr(present, name) for name in self.names])
        is_effect = np.array([name.startswith("beta") for name in self.names])
        high = np.where(is_effect, np.minimum(high, highest_effect(present.pi)), high)
        self._width = np.maximum(high, values) - self._low
        shares = np.clip((values - self._low) / self._width, 1e-9, 1 - _EDGE)
        self._centres = np.log(shares / (1 - shares))
        self._scales = np.minimum(sds / (1 - shares), 1.6)

    def values(self, scores: Floats) -> PopulationValues:
        shares = 0.5 + 0.5 * np.tanh((self._centres + self._scales * scores) / 2)
        found = (self._low + self._width * shares).tolist()
        return self.present._replace(**dict(zip(self.names, found, strict=True)))

    def scores(self, values: PopulationValues) -> Floats:
        found = np.array([getattr(values, name) for name in self.names])
        shares = np.clip((found - self._low) / self._width, 1e-9, 1 - 1e-9)
        return np.asarray((np.log(shares / (1 - shares)) - self._centres) / self._scales)
