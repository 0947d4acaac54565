"""One patient's rates and cells."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from solver.model.basics import MAX_SLOTS, Floats, require
from solver.model.parameter_table import PARAMETERS

# Columns of a patient's rates, the form in which kernels take parameters.
LAMBDA, RHO, PI, MU_R, MU_P, BETA = range(6)
SURVIVAL = BETA + MAX_SLOTS
RATE_COLUMNS = {
    "lambda_": slice(LAMBDA, LAMBDA + 1),
    "rho": slice(RHO, RHO + 1),
    "pi": slice(PI, PI + 1),
    "mu_r": slice(MU_R, MU_R + 1),
    "mu_p": slice(MU_P, MU_P + 1),
    "beta": slice(BETA, BETA + MAX_SLOTS),
}


class State(NamedTuple):
    """A patient's CD4 cells, per µL.

    Args:
        resting: R.
        proliferating: P, the Ki67⁺ cells.

    >>> State(332, 8).cd4
    340
    """

    resting: float
    proliferating: float

    @property
    def cd4(self) -> float:
        return self.resting + self.proliferating


def net_loss(rho: float, pi: float, mu_r: float, mu_p: float) -> float:
    """Return the share of resting cells lost each day, net of their offspring.

    There is a resting equilibrium only where this is positive. It is a small difference of large
    terms, which is why plans are sensitive to these rates.
    """
    return mu_r + pi - 2 * rho * pi / (mu_p + rho)


def highest_effect(pi: float) -> float:
    """Return the β at which 60 µg/kg raises π to 2 a day. Past it, counts would overflow."""
    return math.log(2 / pi) / math.sqrt(math.sqrt(6))


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One patient's rates, a day. The defaults give the paper's model.

    Args:
        lambda_: λ, new resting cells per µL.
        rho: ρ, the division of proliferating cells.
        pi: π₀, the rate at which resting cells start to proliferate without IL-7.
        mu_r: μ_R, the death of resting cells.
        mu_p: μ_P, the death of proliferating cells.
        beta: The effect of 10 µg/kg on log π, in each slot.
        eta: η, the rate at which an effect ends before its week is over.
        survival: The fall of log μ_R under treatment.
        strengths: The factor on β in cycle 1, 2 and so on. The last holds for all later cycles.

    >>> round(Parameters(lambda_=2.55, rho=2.06).equilibrium.cd4)
    337
    """

    lambda_: float
    rho: float
    pi: float = PARAMETERS["pi"].default
    mu_r: float = PARAMETERS["mu_r"].default
    mu_p: float = PARAMETERS["mu_p"].default
    beta: tuple[float, ...] = (PARAMETERS["beta_1"].default, PARAMETERS["beta_2"].default)
    eta: float = PARAMETERS["eta"].default
    survival: float = 0.0
    strengths: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        for name in ("lambda_", "rho", "pi", "mu_r", "mu_p"):
            require(0 < getattr(self, name) < math.inf, f"{name} must be finite and positive")
        require(0 <= self.eta < math.inf, "eta must be finite and not negative")
        require(0 <= self.survival <= 1, "survival must be from 0 to 1")
        require(1 <= len(self.beta) <= MAX_SLOTS, "beta must hold 1 to 3 effects")
        require(min(self.strengths, default=0) > 0, "strengths must be positive")
        highest = highest_effect(self.pi) / max(self.strengths)
        require(
            all(0 < effect <= highest for effect in self.beta),
            f"beta must be positive and, with this pi, at most {highest:.3g}",
        )
        loss = net_loss(self.rho, self.pi, self.mu_r, self.mu_p)
        require(loss > 0, f"mu_r must exceed {self.mu_r - loss:.4g} for a resting equilibrium")

    @property
    def equilibrium(self) -> State:
        """Return the state at which the cells settle without IL-7."""
        resting = self.lambda_ / net_loss(self.rho, self.pi, self.mu_r, self.mu_p)
        return State(resting, resting * self.pi / (self.mu_p + self.rho))

    def at_rest(self, cd4: float) -> State:
        """Return the state with this CD4 count and the equilibrium's share of Ki67⁺ cells."""
        equilibrium = self.equilibrium
        return State(*(cells * cd4 / equilibrium.cd4 for cells in equilibrium))

    @property
    def rates(self) -> Floats:
        beta = (*self.beta, 0.0, 0.0)[:MAX_SLOTS]
        rates = [self.lambda_, self.rho, self.pi, self.mu_r, self.mu_p, *beta, self.survival]
        return np.array(rates, dtype=float)

    def with_rates(self, rates: Floats) -> "Parameters":
        """Return these parameters with the rates of a kernel's row."""
        row = rates.tolist()
        values = dict(zip(RATE_COLUMNS, row, strict=False))
        values["beta"] = tuple(row[BETA : BETA + len(self.beta)])
        return replace(self, **values, survival=row[SURVIVAL] if row[SURVIVAL:] else self.survival)
