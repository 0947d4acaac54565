"""The values that describe a population."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from solver.inference.prior import HIGHEST_SURVIVAL
from solver.model.basics import Floats


class PopulationValues(NamedTuple):
    """Medians and spreads of a population. The defaults are the paper's model.

    Rates are a day. `lambda_sd`, `rho_sd`, `response_sd`, `cycle_sd` and `drift_log_sd` are SDs
    of a logarithm. `error_sd` is that of a count's fourth root, and `wild_share` of the counts
    may be anything at all. The rest are as in the notation of `solver.population.fit`.

    >>> extended = PopulationValues(survival=0.05, survival_sd=0.03, response_sd=0.15)
    """

    lambda_: float = 2.2
    lambda_sd: float = 0.25
    rho: float = 1.5
    rho_sd: float = 0.5
    pi: float = 0.049
    mu_r: float = 0.0536
    mu_p: float = 0.068
    beta_1: float = 0.918
    beta_2: float = 0.721
    beta_3: float = 0.0
    eta: float = 0.015
    survival: float = 0.0
    survival_sd: float = 0.0
    response_sd: float = 0.0
    cycle_sd: float = 0.0
    waning_share: float = 0.0
    most_waning: float = 0.0
    loss_risk: float = 0.0
    drift: float = 0.0
    drift_log_sd: float = 0.0
    error_sd: float = 0.28
    wild_share: float = 0.01

    @property
    def rates(self) -> Floats:
        """The median patient's, as kernels take them."""
        beta = self.beta_1, self.beta_2, self.beta_3
        return np.array([self.lambda_, self.rho, self.pi, self.mu_r, self.mu_p, *beta], dtype=float)

    def baseline(self, lambda_: Floats | float, rho: Floats) -> Floats:
        """CD4 at the resting equilibrium; infinite where there is none."""
        ratio = self.pi / (self.mu_p + rho)
        loss = self.mu_r + self.pi - 2 * rho * ratio
        return np.where(loss > 0, lambda_ * (1 + ratio) / np.maximum(loss, 1e-12), math.inf)

    @property
    def most_survival(self) -> float:
        """A patient's survival effect is normal, but held between 0 and this."""
        return max(HIGHEST_SURVIVAL, self.survival)

    def survival_moments(self) -> tuple[float, float]:
        """The mean and variance of the patients' survival effects."""
        if not (self.survival and self.survival_sd):
            return self.survival, 0.0
        low, high = ((end - self.survival) / self.survival_sd for end in (0, self.most_survival))
        cdf, pdf = NormalDist().cdf, NormalDist().pdf
        mean = low * cdf(low) + pdf(low) - pdf(high) + high * cdf(-high)
        inside = cdf(high) - cdf(low) + low * pdf(low) - high * pdf(high)
        square = low**2 * cdf(low) + inside + high**2 * cdf(-high)
        return self.survival + self.survival_sd * mean, self.survival_sd**2 * (square - mean**2)

    def log_waning_moments(self) -> tuple[float, float]:
        """The mean and variance, over patients, of the log of what a cycle leaves of a response."""
        logs = np.log1p(-self.most_waning * (np.arange(64) + 0.5) / 64)
        mean = self.waning_share * float(logs.mean())
        return mean, self.waning_share * float((logs**2).mean()) - mean**2

    def paces(self) -> tuple[Floats, Floats]:
        """Paces of drift and their shares: two that have the log-normal's first three moments."""
        if not (self.drift and self.drift_log_sd):
            return np.array([self.drift], dtype=float), np.ones(1)
        mean = self.drift * math.exp(self.drift_log_sd**2 / 2)
        variation = math.sqrt(math.expm1(self.drift_log_sd**2))
        half_skew = variation * (variation**2 + 3) / 2
        scores = half_skew + math.hypot(1, half_skew) * np.array([-1.0, 1.0])
        return mean * (1 + variation * scores), 1 / (1 + scores**2)
