"""A population as one flat row of numbers, which the filter's kernel can take."""

import math
from dataclasses import fields
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from solver.inference.prior import WILD_SHARE, Prior, Variation, most_survival
from solver.model.basics import Floats
from solver.model.parameter_table import PARAMETERS
from solver.model.parameters import Parameters


class PopulationValues(NamedTuple):
    """The medians and spreads of a population, named as in the table of parameters.

    A fit in progress stores these by position, so a new field goes last and has a default.

    >>> PopulationValues.default("extended").survival, PopulationValues.default().survival
    (0.06, 0.0)
    """

    lambda_: float
    lambda_sd: float
    rho: float
    rho_sd: float
    pi: float
    mu_r: float
    mu_p: float
    beta_1: float
    beta_2: float
    beta_3: float
    eta: float
    survival: float
    survival_sd: float
    response_sd: float
    cycle_sd: float
    waning_share: float
    most_waning: float
    loss_risk: float
    drift: float
    drift_log_sd: float
    error_sd: float
    wild_share: float = WILD_SHARE

    @classmethod
    def default(cls, model: str = "paper") -> "PopulationValues":
        """Return a model's default population, with three slots."""
        return cls(
            **{n: row.default_in(model) for n, row in PARAMETERS.items() if n in cls._fields}
        )

    @property
    def rates(self) -> Floats:
        """Return the median patient's rates, as kernels take them."""
        beta = self.beta_1, self.beta_2, self.beta_3
        return np.array(
            [self.lambda_, self.rho, self.pi, self.mu_r, self.mu_p, *beta, self.survival]
        )

    @property
    def prior(self) -> Prior:
        """Return the same population in the form that the planner and its sampler take."""
        values = self._asdict()
        rates = {name: values[name] for name in ("lambda_", "rho", "pi", "mu_r", "mu_p", "eta")}
        beta = tuple(filter(None, (self.beta_1, self.beta_2, self.beta_3)))
        return Prior(
            Parameters(**rates, beta=beta, survival=self.survival),
            {"lambda_": self.lambda_sd, "rho": self.rho_sd},
            self.error_sd,
            variation=Variation(**{f.name: values.get(f.name, 0) for f in fields(Variation)}),
        )

    def baseline(self, lambda_: Floats | float, rho: Floats) -> Floats:
        """Return CD4 at the resting equilibrium, or infinity where there is none."""
        ratio = self.pi / (self.mu_p + rho)
        loss = self.mu_r + self.pi - 2 * rho * ratio
        return np.where(loss > 0, lambda_ * (1 + ratio) / np.maximum(loss, 1e-12), math.inf)

    def survival_moments(self) -> tuple[float, float]:
        """Return the mean and variance of the survival effect, which is a clipped normal."""
        if not self.survival_sd:
            return self.survival, 0.0
        ends = 0, most_survival(self.survival)
        low, high = ((end - self.survival) / self.survival_sd for end in ends)
        cdf, pdf = NormalDist().cdf, NormalDist().pdf
        mean = low * cdf(low) + pdf(low) - pdf(high) + high * cdf(-high)
        inside = cdf(high) - cdf(low) + low * pdf(low) - high * pdf(high)
        square = low**2 * cdf(low) + inside + high**2 * cdf(-high)
        return self.survival + self.survival_sd * mean, self.survival_sd**2 * (square - mean**2)

    def log_waning_moments(self) -> tuple[float, float]:
        """Return the mean and variance of log(1 − w) over patients."""
        logs = np.log1p(-self.most_waning * (np.arange(64) + 0.5) / 64)
        mean = self.waning_share * float(logs.mean())
        return mean, self.waning_share * float((logs**2).mean()) - mean**2

    def drift_quadrature(self) -> tuple[Floats, Floats]:
        """Return two drifts and their weights, which match the log-normal's first three moments."""
        if not (self.drift and self.drift_log_sd):
            return np.array([self.drift], dtype=float), np.ones(1)
        mean = self.drift * math.exp(self.drift_log_sd**2 / 2)
        variation = math.sqrt(math.expm1(self.drift_log_sd**2))
        half_skew = variation * (variation**2 + 3) / 2
        scores = half_skew + math.hypot(1, half_skew) * np.array([-1.0, 1.0])
        return mean * (1 + variation * scores), 1 / (1 + scores**2)
