"""Optimal IL-7 injections for one patient, on the model of Pasin et al. (2018) or its extension.

The package is pure, and speaks in study days: day 1 is the first injection.

>>> patient = Parameters(lambda_=2.55, rho=2.06)
>>> advice = advise(solve(Problem(patient)), Belief.known(patient, State(332, 8)))
>>> [(step.day, step.dose) for step in advice.course if step.dose]
[(1, 20.0), (71, 20.0), (236, 20.0)]

The names below are public and stay. Each folder exports what the application uses besides.
"""

from solver._jit import on_first_compile
from solver.advice.next_decision import Advice, advise, simulate
from solver.control.policy import Decision, Step, decide
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.inference.estimation import estimate
from solver.inference.posterior import Posterior
from solver.inference.prior import Prior, Variation
from solver.model.belief import Belief
from solver.model.history import Count, Injection, place_injections
from solver.model.parameters import Parameters, State
from solver.model.problem import Problem
from solver.model.protocol import Objective, Protocol
from solver.simulation.outcomes import COMPARATORS, Outcomes

__version__ = "3"
"""Raised whenever a change can alter a result. Every plan records it."""

__all__ = [
    "COMPARATORS",
    "Advice",
    "Belief",
    "Count",
    "Decision",
    "Injection",
    "Objective",
    "Outcomes",
    "Parameters",
    "Posterior",
    "Prior",
    "Problem",
    "Protocol",
    "State",
    "Step",
    "ValueFunction",
    "Variation",
    "advise",
    "decide",
    "estimate",
    "on_first_compile",
    "place_injections",
    "simulate",
    "solve",
]
