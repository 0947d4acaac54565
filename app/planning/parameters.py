"""The model's parameters as a request gives them: the patient's own, and the population's."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

import solver
from app.errors import FieldValueError
from app.planning.fields import Input, Label, Model, Setting, limited
from solver.model import EXTENDED, MAX_SLOTS, PARAMETERS, Parameter, highest_effect, net_loss

ModelName = Literal["paper", "extended"]
EFFECTS = [PARAMETERS[f"beta_{slot}"] for slot in range(1, MAX_SLOTS + 1)]
Betas = Annotated[
    list[Annotated[float, *limited(*EFFECTS[0].bounds)]], Field(min_length=1, max_length=MAX_SLOTS)
]
EXTENDED_POPULATION = {row.name: row.default for row in EXTENDED}
"""The extended model's defaults. In the paper's model each is 0."""

_BETA = Setting(
    "population",
    "Effect of the first, second and third injection (β)",
    kind="effects",
    help="Each is the rise of log π after 10 µg/kg. No value is published for a third injection. "
    f"If a cycle has three and you give two effects, {EFFECTS[2].default} is assumed.",
)


def label_of(row: Parameter) -> str:
    return f"{row.label} ({row.symbol})" if row.symbol else row.label


def _from_table(name: str, group: str = "population") -> Any:
    """Return the field for a row of the table. In some groups, a value may be left out."""
    row = PARAMETERS[name]
    setting = Setting(group, label_of(row), row.unit, row.bounds, help=row.meaning)
    return setting.field(
        None if group in ("estimated", "own", "extended") else row.default,
        alias="lambda" if row.key.endswith("lambda") else None,
        description=f"{', '.join(filter(None, [setting.label, row.unit]))}. {row.meaning}".strip(),
    )


class Parameters(Input):
    """The patient's own values. One left out is the population's; λ and ρ are then estimated."""

    lambda_: float | None = _from_table("lambda_", "estimated")
    rho: float | None = _from_table("rho", "estimated")
    pi: float | None = _from_table("pi", "own")
    mu_r: float | None = _from_table("mu_r", "own")
    mu_p: float | None = _from_table("mu_p", "own")
    beta: Betas | None = replace(_BETA, group="own").field(None, description=_BETA.help)
    eta: float | None = _from_table("eta", "own")


class LogSds(Input):
    """Spread between patients, as the SD of each parameter's logarithm. 0 fixes a parameter."""

    lambda_: float = _from_table("lambda_sd", "spread")
    rho: float = _from_table("rho_sd", "spread")
    pi: float = _from_table("pi_sd", "spread")
    mu_r: float = _from_table("mu_r_sd", "spread")
    mu_p: float = _from_table("mu_p_sd", "spread")
    beta: float = _from_table("beta_sd", "spread")


if TYPE_CHECKING:

    class _ExtendedValues(Input):
        def __getattr__(self, name: str) -> float | None: ...

else:
    _FIELDS = {r.name: (float | None, _from_table(r.name, "extended")) for r in EXTENDED}
    _ExtendedValues = create_model("_ExtendedValues", __base__=Input, **_FIELDS)


class Population(_ExtendedValues):
    """Medians of log-normal parameters, and their spread. The prior when λ or ρ is estimated.

    A null value is the model's default: 0 in the paper's model.
    """

    lambda_: float = _from_table("lambda_")
    rho: float = _from_table("rho")
    pi: float = _from_table("pi")
    mu_r: float = _from_table("mu_r")
    mu_p: float = _from_table("mu_p")
    beta: Betas = _BETA.field([row.default for row in EFFECTS[:2]], description=_BETA.help)
    eta: float = _from_table("eta")
    log_sd: LogSds = LogSds()
    count_error_sd: float = _from_table("error_sd", "spread")
    fitted_to: Annotated[int, *limited(1, 1_000_000, "patients")] | None = None
    """The number of patients to whom these values were fitted. Null: they are not fitted."""
    held: list[Label] = Field([], max_length=len(PARAMETERS))
    """The values that the fit left as they were, because its records could not determine them."""

    @model_validator(mode="after")
    def _is_within_model(self) -> Self:
        require_within_model(self.model_dump(), "")
        return self

    def for_model(self, model: ModelName) -> Self:
        """Return a copy with the model's default for each value that is not set."""
        return with_defaults(self, model, EXTENDED_POPULATION)

    def overridden_by(self, own: Parameters) -> dict[str, Any]:
        """Return every rate by its JSON name: the patient's own value, or else the median."""
        medians = self.model_dump(include={*Parameters.model_fields})
        return medians | own.model_dump(exclude_none=True)

    def with_effects(self, slots: int) -> Self:
        """Return the population with the assumed third effect, if so many slots need it."""
        if not len(self.beta) == 2 < slots:
            return self
        held = [*self.held, EFFECTS[2].key] if self.fitted_to else self.held
        return self.model_copy(update={"beta": [*self.beta, EFFECTS[2].default], "held": held})

    def prior(self, model: ModelName) -> solver.Prior:
        """Return the solver's prior for a patient of whom nothing is known."""
        values = dict(self.for_model(model))
        rates = {name: values[name] for name in (*Parameters.model_fields, "survival")}
        variation = {field.name: values[field.name] for field in fields(solver.Variation)}
        medians = solver.Parameters(**rates | {"beta": tuple(self.beta)})
        return solver.Prior(
            medians, dict(self.log_sd), self.count_error_sd, None, solver.Variation(**variation)
        )


def by_key(values: dict[str, Any]) -> dict[str, float]:
    """Flatten the JSON of parameters, or of a population, to the keys of the table."""
    spreads = {f"log_sd.{name}": sd for name, sd in values.get("log_sd", {}).items()}
    effects = {row.key: beta for row, beta in zip(EFFECTS, values.get("beta") or [], strict=False)}
    flat = values | spreads | effects
    return {row.key: flat[row.key] for row in PARAMETERS.values() if flat.get(row.key) is not None}


def with_defaults(part: Model, model: ModelName, extended: dict[str, float]) -> Model:
    """Fill the unset names: from `extended` in that model, and with 0 in the paper's."""
    unset = [name for name in extended if getattr(part, name) is None]
    return part.model_copy(update={n: extended[n] if model == "extended" else 0.0 for n in unset})


def require_within_model(values: dict[str, Any], prefix: str) -> None:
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
            f"A cycle of {slots} injections needs an effect (beta) for each. "
            "Give at least the first two.",
        )
