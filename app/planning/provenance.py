"""Each parameter's value, where it came from, and how well it is established."""

from typing import Literal, NamedTuple

from app.planning.case import Case
from app.planning.parameters import Population
from app.planning.result import Interval, ParameterUsed
from app.planning.wording import listed

Standing = Literal["published", "calibrated", "assumed", "fitted"]


class _Description(NamedTuple):
    label: str
    symbol: str
    unit: str
    standing: Standing


_DESCRIPTIONS = {
    "lambda": _Description("Production of new cells", "λ", "cells/µL a day", "assumed"),
    "rho": _Description("Division rate", "ρ", "a day", "assumed"),
    "pi": _Description("Proliferation rate at rest", "π₀", "a day", "published"),
    "mu_r": _Description("Death rate of resting cells", "μR", "a day", "calibrated"),
    "mu_p": _Description("Death rate of proliferating cells", "μP", "a day", "published"),
    "beta_1": _Description("Effect of the first injection", "β₁", "", "published"),
    "beta_2": _Description("Effect of the second injection", "β₂", "", "published"),
    "beta_3": _Description("Effect of the third injection", "β₃", "", "assumed"),
    "eta": _Description("Rate at which an effect ends early", "η", "a day", "calibrated"),
    "survival": _Description("Effect on the survival of cells", "s", "", "calibrated"),
    "response": _Description("Strength of the next cycle's response", "f", "", "assumed"),
    "drift": _Description("Drift of production", "σ", "log-SD over a year", "assumed"),
}
_FITTED = {"lambda", "rho", "beta_1", "beta_2", "beta_3", "survival", "response", "drift"}


def json_name(field: str) -> str:
    return field.rstrip("_")


def parameter_phrase(field: str) -> str:
    """A solver parameter's name, for the middle of a sentence."""
    if field == "beta":
        return "effect of IL-7"
    return _DESCRIPTIONS[json_name(field)].label.lower()


def _figures(value: float) -> float:
    return float(f"{value:.4g}")


def estimates(case: Case) -> dict[str, Interval] | None:
    found = {}
    for field in case.posterior.estimated:
        low, median, high = map(_figures, case.posterior.interval(field))
        found[json_name(field)] = Interval(median=median, p05=low, p95=high)
    return found or None


def _by_row(values: dict[str, float | list[float]]) -> dict[str, float]:
    rows: dict[str, float] = {}
    for name, value in values.items():
        if isinstance(value, list):
            rows |= {f"{name}_{slot}": effect for slot, effect in enumerate(value, 1)}
        else:
            rows[name] = value
    return rows


def _changing(population: Population, estimated: dict[str, Interval]) -> dict[str, float]:
    """The extended model's rows that are in use."""
    response = 1.0 if "response" in estimated else None
    values = {"survival": population.survival, "response": response, "drift": population.drift}
    return {name: value or 0.0 for name, value in values.items() if value or name in estimated}


def parameters_used(case: Case) -> list[ParameterUsed]:
    request, estimated = case.request, estimates(case) or {}
    nothing_own = type(request.parameters)()
    changing = _changing(request.population.for_model(request.model), estimated)
    starting = _by_row(request.population.overridden_by(request.parameters)) | changing
    population = _by_row(request.population.overridden_by(nothing_own)) | changing
    defaults = _by_row(Population().overridden_by(nothing_own))
    defaults |= _changing(Population().for_model("extended"), estimated)
    own = _by_row(request.parameters.model_dump(exclude_none=True))
    unused = {f"beta_{slot}" for slot in range(request.protocol.injections_per_cycle + 1, 4)}

    rows = []
    for name, value in starting.items():
        if name in unused:
            continue
        description, median = _DESCRIPTIONS[name], population.get(name, value)
        is_effect = name.startswith("beta")
        interval = estimated.get("beta" if is_effect else name)
        # One factor scales every slot's effect, and the estimate is of the first.
        scale = value / starting["beta_1"] if is_effect else 1.0
        # Restating a population value does not make it the patient's own.
        is_own = name in own and (name in ("lambda", "rho") or value != population.get(name))
        standing = description.standing if median == defaults.get(name) else "assumed"
        rows.append(
            ParameterUsed(
                name=name,
                label=description.label,
                symbol=description.symbol,
                unit=description.unit,
                value=_figures(scale * interval.median) if interval else value,
                p05=_figures(scale * interval.p05) if interval else None,
                p95=_figures(scale * interval.p95) if interval else None,
                population=median,
                source="estimated" if interval else "supplied" if is_own else "population",
                standing="fitted" if request.population.fitted_to and name in _FITTED else standing,
            )
        )
    return rows


def assumptions(case: Case, rows: list[ParameterUsed]) -> str:
    """Which values in use are fitted, calibrated or assumed, and what the model leaves out."""

    def in_use(standing: Standing) -> list[str]:
        return [
            f"the {row.label.lower()}"
            for row in rows
            if row.standing == standing
            and (row.source == "population" or row.name == "beta_3")
            and row.name != "survival"
        ]

    calibrated, assumed = in_use("calibrated"), in_use("assumed")
    posterior, patients = case.posterior, case.request.population.fitted_to
    sentences = []
    if patients:
        who = "1 patient" if patients == 1 else f"{patients:,} patients"
        sentences.append(
            f"The population's values are fitted to {who}; any that their records could not tell "
            "stay near where they were assumed."
        )
    else:
        if posterior.prior.random:
            assumed.append("the population's typical values and spread")
        if posterior.prior.changes:
            assumed.append("how responses and production change over time")
        if posterior.counts:
            assumed.append("the error of a count")
    if calibrated:
        sentences.append(f"Calibrated to the paper's results, not published: {listed(calibrated)}.")
    if any(row.name == "survival" and row.standing == "calibrated" for row in rows):
        sentences.append(
            "The typical survival effect is calibrated to one published average of the INSPIRE "
            "trial, not to any patient's data."
        )
    if assumed:
        sentences.append(f"Assumed, not measured: {listed(assumed, most=12)}.")
    ignored = "" if posterior.prior.changes else "antibodies to IL-7, "
    sentences.append(f"The model ignores {ignored}viral load and side effects.")
    return " ".join(sentences)
