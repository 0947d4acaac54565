"""A study's population as the fit takes it, and back; and what each value is called."""

import math
from typing import NamedTuple

from app.planning.fields import validated
from app.planning.parameters import ModelName, Population
from solver.population import PopulationValues


class Name(NamedTuple):
    key: str
    """In a fit's `intervals`: the value's place in `population`, with β by slot."""
    label: str
    unit: str = ""


NAMES = {
    "lambda_": Name("lambda", "Production, λ", "cells/µL a day"),
    "lambda_sd": Name("log_sd.lambda", "Spread of λ", "log-SD"),
    "rho": Name("rho", "Division rate, ρ", "a day"),
    "rho_sd": Name("log_sd.rho", "Spread of ρ", "log-SD"),
    "beta_1": Name("beta_1", "Effect of the first injection, β₁"),
    "beta_2": Name("beta_2", "Effect of the second injection, β₂"),
    "beta_3": Name("beta_3", "Effect of the third injection, β₃"),
    "response_sd": Name("response_sd", "Spread of the response", "log-SD"),
    "survival": Name("survival", "Survival effect"),
    "survival_sd": Name("survival_sd", "Spread of the survival effect", "SD"),
    "cycle_sd": Name("cycle_sd", "Change from cycle to cycle", "log-SD"),
    "waning_share": Name("waning_share", "Share whose response wanes"),
    "most_waning": Name("most_waning", "Greatest waning", "a cycle"),
    "loss_risk": Name("loss_risk", "Risk of losing the response", "a cycle"),
    "drift": Name("drift", "Drift of λ", "log-SD a year"),
    "error_sd": Name("count_error_sd", "Error of a count", "SD of its fourth root"),
}
"""By the solver's name."""

_HELD = ("pi", "mu_r", "mu_p", "eta", "drift_log_sd")
_PARTS = (
    "survival",
    "survival_sd",
    "cycle_sd",
    "waning_share",
    "most_waning",
    "loss_risk",
    "drift",
)
"""Of the extended model, with the same name on both sides."""


def values_of(model: ModelName, population: Population) -> PopulationValues:
    filled = population.for_model(model)
    beta_1, beta_2, beta_3 = [*filled.beta, 0.0, 0.0][:3]
    return PopulationValues(
        lambda_=filled.lambda_,
        lambda_sd=filled.log_sd.lambda_,
        rho=filled.rho,
        rho_sd=filled.log_sd.rho,
        beta_1=beta_1,
        beta_2=beta_2,
        beta_3=beta_3,
        response_sd=math.hypot(filled.response_sd or 0, filled.log_sd.beta),
        error_sd=filled.count_error_sd,
        **{name: getattr(filled, name) for name in _HELD + _PARTS},
    )


def population_of(
    values: PopulationValues, model: ModelName, present: Population, patients: int
) -> Population:
    """The present population with the fitted values in it.

    The spreads of λ and ρ hold all the variation of the resting rates, so the others' become 0.
    Two settings spread β; the fitted spread goes to the one that the study uses.
    """
    uses_response_sd = bool(present.for_model(model).response_sd)
    fitted = {
        "lambda": values.lambda_,
        "rho": values.rho,
        "beta": [values.beta_1, values.beta_2, values.beta_3][: len(present.beta)],
        "log_sd": {
            "lambda": values.lambda_sd,
            "rho": values.rho_sd,
            "beta": 0 if uses_response_sd else values.response_sd,
        },
        "count_error_sd": values.error_sd,
        "fitted_to": patients,
        **({"response_sd": values.response_sd} if uses_response_sd else {}),
        **{name: getattr(values, name) for name in _PARTS if getattr(values, name)},
    }
    return validated(Population, present.model_dump() | fitted)
