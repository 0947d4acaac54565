"""The control problem.

Resting cells R and proliferating cells P, per µL, with CD4 = R + P, follow

    dR/dt = λ − (μ_R + π) R + 2ρ P
    dP/dt = π R − (μ_P + ρ) P

At rest π = π₀. A dose d in slot n of a cycle sets π = π₀ exp(β_n (d/10)^¼) for min(τ, 7) days,
where τ is exponential with rate η. A plan minimises the expectation of

    Σ e^(−α day) (1 + dose_penalty d) + ∫ e^(−α t) 1{CD4 < threshold} dt / days_per_injection

from day 1, the first injection, to the horizon.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

WEEK = 7
"""Days between slots, and the longest that an effect lasts."""
MAX_SLOTS = 3
SHORTEST_GAP = 28
SKIP = 0
"""Action 0 skips a slot; action i gives the i-th lowest dose."""

# Columns of a patient's rates, the form in which kernels take parameters.
LAMBDA, RHO, PI, MU_R, MU_P, BETA = range(6)
RATE_COLUMNS = {
    "lambda_": slice(LAMBDA, LAMBDA + 1),
    "rho": slice(RHO, RHO + 1),
    "pi": slice(PI, PI + 1),
    "mu_r": slice(MU_R, MU_R + 1),
    "mu_p": slice(MU_P, MU_P + 1),
    "beta": slice(BETA, BETA + MAX_SLOTS),
}


class State(NamedTuple):
    """Cells per µL."""

    resting: float
    proliferating: float

    @property
    def cd4(self) -> float:
        return self.resting + self.proliferating


def net_loss(rho: float, pi: float, mu_r: float, mu_p: float) -> float:
    """The share of resting cells lost each day, net of their offspring.

    There is a resting equilibrium only where this is positive. It is a small difference of large
    terms, which is why plans are sensitive to these rates.
    """
    return mu_r + pi - 2 * rho * pi / (mu_p + rho)


def highest_effect(pi: float) -> float:
    """The β at which 60 µg/kg raises π to 2 a day. Past it, counts would overflow in a cycle."""
    return math.log(2 / pi) / math.sqrt(math.sqrt(6))


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One patient's rates, a day."""

    lambda_: float
    rho: float
    pi: float = 0.049
    mu_r: float = 0.0536
    mu_p: float = 0.068
    beta: tuple[float, ...] = (0.918, 0.721)
    eta: float = 0.015

    def __post_init__(self) -> None:
        for name in ("lambda_", "rho", "pi", "mu_r", "mu_p"):
            _require(0 < getattr(self, name) < math.inf, f"{name} must be finite and positive")
        _require(0 <= self.eta < math.inf, "eta must be finite and not negative")
        _require(1 <= len(self.beta) <= MAX_SLOTS, "beta must hold 1 to 3 effects")
        _require(
            all(0 < effect <= highest_effect(self.pi) for effect in self.beta),
            f"beta must be positive and, with this pi, at most {highest_effect(self.pi):.3g}",
        )
        loss = net_loss(self.rho, self.pi, self.mu_r, self.mu_p)
        _require(loss > 0, f"mu_r must exceed {self.mu_r - loss:.4g} for a resting equilibrium")

    @property
    def equilibrium(self) -> State:
        resting = self.lambda_ / net_loss(self.rho, self.pi, self.mu_r, self.mu_p)
        return State(resting, resting * self.pi / (self.mu_p + self.rho))

    @property
    def rates(self) -> Floats:
        beta = (*self.beta, 0.0, 0.0)[:MAX_SLOTS]
        return np.array([self.lambda_, self.rho, self.pi, self.mu_r, self.mu_p, *beta], dtype=float)

    def with_rates(self, rates: Floats) -> "Parameters":
        """Other rates, with this η and number of slots."""
        lambda_, rho, pi, mu_r, mu_p, *beta = rates.tolist()
        effects = tuple(beta[: len(self.beta)])
        return Parameters(
            lambda_=lambda_, rho=rho, pi=pi, mu_r=mu_r, mu_p=mu_p, beta=effects, eta=self.eta
        )


@dataclass(frozen=True, kw_only=True)
class Objective:
    """What counts as burden."""

    days_per_injection: float = 30.0
    dose_penalty: float = 0.0
    discount: float = 0.001

    def __post_init__(self) -> None:
        _require(0 < self.days_per_injection < math.inf, "days_per_injection must be positive")
        for name in ("dose_penalty", "discount"):
            _require(0 <= getattr(self, name) < math.inf, f"{name} must be finite and not negative")


class Rules(NamedTuple):
    """The protocol and objective, flattened for kernels."""

    slots: int
    gap: int
    horizon: int
    visit_window: int
    open_days: int
    """Bit k is set when the clinic is open on days ≡ k (mod 7)."""
    threshold: float
    days_per_injection: float
    dose_penalty: float
    discount: float


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What may be given, and when."""

    doses: tuple[float, ...] = (10.0, 20.0)
    slots: int = 2
    gap: int = 70
    """Least days from one cycle's start to the next."""
    horizon: int = 365
    threshold: float = 500.0
    start_risk: float = 0.1
    """With an uncertain state, a cycle starts once P(CD4 ≤ threshold) reaches this."""
    visit_window: int = 2
    """Days for which a slot stays open after it is due."""
    open_days: tuple[int, ...] = tuple(range(WEEK))
    """The clinic injects on study days with one of these remainders modulo 7."""

    def __post_init__(self) -> None:
        _require(len(self.doses) > 0, "doses must not be empty")
        _require(all(0 < d < math.inf for d in self.doses), "doses must be finite and positive")
        _require(list(self.doses) == sorted(set(self.doses)), "doses must ascend")
        _require(1 <= self.slots <= MAX_SLOTS, "slots must be 1 to 3")
        _require(self.gap >= SHORTEST_GAP, "gap must be at least 28 days")
        _require(self.horizon >= 2, "horizon must be at least 2 days")
        _require(0 < self.threshold < math.inf, "threshold must be finite and positive")
        _require(0 < self.start_risk < 1, "start_risk must lie between 0 and 1")
        _require(0 <= self.visit_window < WEEK, "visit_window must be 0 to 6 days")
        _require(set() < set(self.open_days) <= set(range(WEEK)), "open_days must be from 0 to 6")

    def rules(self, objective: Objective) -> Rules:
        return Rules(
            int(self.slots),
            int(self.gap),
            int(self.horizon),
            int(self.visit_window),
            sum(1 << day for day in set(self.open_days)),
            float(self.threshold),
            float(objective.days_per_injection),
            float(objective.dose_penalty),
            float(objective.discount),
        )


@dataclass(frozen=True)
class Problem:
    parameters: Parameters
    protocol: Protocol = Protocol()
    objective: Objective = Objective()

    def __post_init__(self) -> None:
        _require(len(self.parameters.beta) >= self.protocol.slots, "beta needs one effect a slot")

    @cached_property
    def action_doses(self) -> Floats:
        return np.array([0.0, *self.protocol.doses])

    @cached_property
    def rules(self) -> Rules:
        return self.protocol.rules(self.objective)
