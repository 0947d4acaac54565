"""The model's parameters as a request gives them: the patient's own, and the population's."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.errors import FieldValueError
from app.planning.fields import Input, Model, limited

Production = Annotated[float, *limited(0.01, 100, "cells/µL a day")]
Division = Annotated[float, *limited(0.05, 50, "a day")]
Rate = Annotated[float, *limited(0.0001, 1, "a day")]
Effects = Annotated[list[Annotated[float, *limited(0.001, 2)]], Field(min_length=1, max_length=3)]
EffectEndRate = Annotated[float, *limited(0, 10, "a day")]
LogSd = Annotated[float, *limited(0, 2)]
Share = Annotated[float, *limited(0, 1)]
Survival = Annotated[float, *limited(0, 0.2)]

ModelName = Literal["paper", "extended"]
_RATES = {"lambda_", "rho", "pi", "mu_r", "mu_p", "beta", "eta"}

EXTENDED_POPULATION = {
    "survival": 0.06,
    "survival_sd": 0.03,
    "response_sd": 0.15,
    "cycle_sd": 0.05,
    "waning_share": 0.3,
    "most_waning": 0.2,
    "loss_risk": 0.03,
    "drift": 0.25,
    "drift_log_sd": 0.7,
    "supplied_log_sd": 0.15,
}
"""The extended model's defaults. In the paper's model each is 0."""


class Parameters(Input):
    """The patient's own values. One left out is the population's; λ and ρ are then estimated."""

    lambda_: Production | None = Field(None, alias="lambda")
    """λ: new resting cells, per µL a day."""
    rho: Division | None = None
    """ρ: division rate of proliferating cells, a day."""
    pi: Rate | None = None
    """π₀: rate at which resting cells start to proliferate without IL-7, a day."""
    mu_r: Rate | None = None
    """μ_R: death rate of resting cells, a day."""
    mu_p: Rate | None = None
    """μ_P: death rate of proliferating cells, a day."""
    beta: Effects | None = None
    """β: effect on log π of 10 µg/kg, for each slot of a cycle."""
    eta: EffectEndRate | None = None
    """η: rate at which an injection's effect ends before its week is over, a day."""


class LogSds(Input):
    """Spread between patients, as the SD of each parameter's logarithm. 0 fixes a parameter."""

    lambda_: LogSd = Field(0.25, alias="lambda")
    rho: LogSd = 0.5
    pi: LogSd = 0
    mu_r: LogSd = 0
    mu_p: LogSd = 0
    beta: LogSd = 0
    """One factor scales the effect of every slot."""


class Population(Input):
    """Medians of log-normal parameters, and their spread. The prior when λ or ρ is estimated."""

    lambda_: Production = Field(2.2, alias="lambda")
    rho: Division = 1.5
    pi: Rate = 0.049
    mu_r: Rate = 0.0536
    mu_p: Rate = 0.068
    beta: Effects = [0.918, 0.721]
    """A protocol with three slots must add the third effect: none is published."""
    eta: EffectEndRate = 0.015
    log_sd: LogSds = LogSds()
    count_error_sd: Annotated[float, *limited(0.01, 2)] = 0.28
    """The SD of a count's fourth root."""
    survival: Survival | None = None
    """The fall of log μ_R under treatment. Null, here and below, means the model's default."""
    survival_sd: Survival | None = None
    """Its SD between patients."""
    response_sd: Share | None = None
    """The log-SD between patients of one factor on all of β."""
    cycle_sd: Share | None = None
    """The log-SD of that factor from one cycle to another."""
    waning_share: Share | None = None
    """The share of patients whose response falls steadily."""
    most_waning: Annotated[float, *limited(0, 0.9)] | None = None
    """Their fall in each cycle is from 0 to this."""
    loss_risk: Share | None = None
    """The chance in each later cycle that the response falls to a tenth for good."""
    drift: Share | None = None
    """log λ takes a random walk. This is the median patient's SD over a year."""
    drift_log_sd: LogSd | None = None
    """The spread of that pace between patients."""
    supplied_log_sd: Share | None = None
    """How far a patient's supplied λ and ρ may be from the truth."""
    fitted_to: Annotated[int, *limited(1, 1_000_000, "patients")] | None = None
    """The number of patients to whom these values were fitted. Null: they are not fitted."""

    @model_validator(mode="after")
    def _is_within_model(self) -> Self:
        require_within_model(self.model_dump(), "")
        return self

    def for_model(self, model: ModelName) -> Self:
        """With the model's default for each value that is not set."""
        return with_defaults(self, model, EXTENDED_POPULATION)

    def overridden_by(self, own: Parameters) -> dict[str, Any]:
        """Every parameter by its JSON name: the patient's own value, or else the median."""
        return self.model_dump(include=_RATES) | own.model_dump(exclude_none=True)


def with_defaults(part: Model, model: ModelName, extended: dict[str, float]) -> Model:
    """Fill the unset names: from `extended` in that model, and with 0 in the paper's."""
    unset = [name for name in extended if getattr(part, name) is None]
    return part.model_copy(update={n: extended[n] if model == "extended" else 0.0 for n in unset})


def require_within_model(values: dict[str, Any], prefix: str) -> None:
    from solver.model import highest_effect, net_loss  # Loading numba slows every command.

    loss = net_loss(values["rho"], values["pi"], values["mu_r"], values["mu_p"])
    if loss <= 1e-6:
        raise FieldValueError(
            f"{prefix}mu_r",
            "These rates have no resting equilibrium: CD4 would grow for ever without IL-7. "
            f"Raise mu_r above {values['mu_r'] - loss:.4g}, or lower rho or pi.",
        )
    if max(values["beta"]) > highest_effect(values["pi"]):
        raise FieldValueError(
            f"{prefix}beta",
            f"With this pi, an effect (beta) must be at most {highest_effect(values['pi']):.3g}: "
            "beyond it, CD4 would multiply daily.",
        )


def require_effect_for_each_slot(beta: list[float], slots: int, field: str) -> None:
    if len(beta) < slots:
        raise FieldValueError(
            field,
            f"A cycle of {slots} injections needs {slots} effects (beta), one for each slot; "
            f"there are {len(beta)}. No value is published for a third injection.",
        )
