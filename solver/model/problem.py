"""The control problem.

Resting cells R and proliferating cells P, per µL, with CD4 = R + P, follow

    dR/dt = λ − (μ_R e^(−s g) + π) R + 2ρ P
    dP/dt = π R − (μ_P + ρ) P

At rest π = π₀. A dose d in slot n of cycle c sets π = π₀ exp(f_c β_n (d/10)^¼) for min(τ, 7) days,
where τ is exponential with rate η and f_c is that cycle's strength. The survival effect s has the
weight g = 1 for a year from the last injection, and fades in steps over the next. From day 1, the
first injection, to the horizon, a plan minimises the expectation of

    Σ_injections e^(−α day) (1 + dose_penalty d)  +  Σ_visits e^(−α day) visit_cost
    + ∫ e^(−α t) 1{CD4 < threshold} (1 + shortfall_weight ln(threshold / CD4)) dt
      / days_per_injection

The paper's model has s = 0, f = 1, and no cost of visits or of shortfall.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.model.basics import Floats, require
from solver.model.legs import Dynamics
from solver.model.parameters import Parameters
from solver.model.protocol import Objective, Protocol, Rules


@dataclass(frozen=True)
class Problem:
    """One patient under one protocol.

    Args:
        parameters: The patient.
        protocol: What may be given.
        objective: What counts as burden.
        starts: The days on which the cycles began that are over. The problem is about the rest.
        first_start: The day on which the first of the rest began, or the soonest that it can.

    >>> Problem(Parameters(lambda_=2.55, rho=2.06), Protocol(horizon=730)).protocol.horizon
    730
    """

    parameters: Parameters
    protocol: Protocol = Protocol()
    objective: Objective = Objective()
    starts: tuple[int, ...] = ()
    first_start: int = 1

    def __post_init__(self) -> None:
        require(len(self.parameters.beta) >= self.protocol.slots, "beta needs one effect a slot")
        require(1 <= self.first_start < self.protocol.horizon, "first_start must precede the end")

    @property
    def cycles_differ(self) -> bool:
        """Return whether a cycle's best doses depend on which cycle it is."""
        return len(self.parameters.strengths) > 1 or bool(self.protocol.cycle_limits)

    @cached_property
    def action_doses(self) -> Floats:
        return np.array([0.0, *self.protocol.doses])

    @cached_property
    def rules(self) -> Rules:
        return self.protocol.rules(self.objective)

    @property
    def undated_rules(self) -> Rules:
        """Return the rules with every day open, for what must not depend on a date."""
        return self.rules._replace(bars=self.rules.bars[:0])

    @cached_property
    def patient(self) -> Dynamics:
        strengths = np.array(self.parameters.strengths, dtype=float)
        return Dynamics(self.parameters.rates, strengths, np.empty(0), 0)
