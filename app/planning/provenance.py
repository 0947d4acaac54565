"""Each parameter's value, where it came from, and how well it is established."""

import math

from app.planning.case import Case
from app.planning.parameters import EFFECTS, Population, by_key
from app.planning.request import StudySettings
from app.planning.result import Interval, ParameterUsed, Provenance
from app.planning.wording import counted, listed
from solver.model import PARAMETERS, RATES, Parameter

_RESPONSE = Parameter(
    "response", "f", "Strength of the next cycle's response", "", 1.0, (0, math.inf), "assumed"
)
"""A patient's factor on β. It is estimated, and is no setting: its median is always 1."""
_ROWS = {row.key: row for row in (*RATES, PARAMETERS["survival"], _RESPONSE, PARAMETERS["drift"])}


def json_name(field: str) -> str:
    return field.rstrip("_")


def parameter_phrase(field: str) -> str:
    """Return a solver parameter's name for the middle of a sentence."""
    return "effect of IL-7" if field == "beta" else _ROWS[json_name(field)].label.lower()


def provenance(row: Parameter, value: float, population: Population) -> Provenance:
    """Return where a population's value comes from. One that was typed in is an assumption."""
    row = PARAMETERS["response_sd"] if row is _RESPONSE else row
    is_held = row.key in population.held or getattr(population, row.name, value) is None
    if population.fitted_to and row.prior_sd and not is_held:
        return "fitted"
    return row.source if value == row.default else "assumed"


def population_table(settings: StudySettings) -> list[tuple[Parameter, float, Provenance]]:
    """Return each value of a study's population that is in use, with where it comes from."""
    values = by_key(settings.with_defaults().population.model_dump())
    return [
        (row, value, provenance(row, value, settings.population))
        for row in PARAMETERS.values()
        if (value := values.get(row.key))
    ]


def four_figures(value: float) -> float:
    return float(f"{value:.4g}")


def estimates(case: Case) -> dict[str, Interval] | None:
    found = {}
    for field in case.posterior.estimated:
        low, median, high = map(four_figures, case.posterior.interval(field))
        found[json_name(field)] = Interval(median=median, p05=low, p95=high)
    return found or None


def parameters_used(case: Case) -> list[ParameterUsed]:
    """Return a row for each rate in use, and for each part of the extended model in use."""
    request, estimated = case.request, estimates(case) or {}
    medians = by_key(request.population.for_model(request.model).model_dump())
    medians["response"] = float("response" in estimated)
    own = by_key(request.parameters.model_dump())
    starting, rows = medians | own, []
    for name, row in _ROWS.items():
        if row in EFFECTS[request.protocol.injections_per_cycle :]:
            continue
        value = starting[name]
        median = medians.get(name, value)
        interval = estimated.get("beta" if row in EFFECTS else name)
        if not (row in RATES or value or interval):
            continue
        # One factor scales every slot's effect, and the estimate is of the first.
        scale = value / starting["beta_1"] if row in EFFECTS else 1.0
        # Restating a population value does not make it the patient's own.
        is_own = name in own and (name in ("lambda", "rho") or value != medians.get(name))
        rows.append(
            ParameterUsed(
                name=name,
                label=row.label,
                symbol=row.symbol,
                unit=row.unit,
                value=four_figures(scale * interval.median) if interval else value,
                p05=four_figures(scale * interval.p05) if interval else None,
                p95=four_figures(scale * interval.p95) if interval else None,
                population=median,
                source="estimated" if interval else "supplied" if is_own else "population",
                standing=provenance(row, median, request.population),
            )
        )
    return rows


def assumptions(case: Case, rows: list[ParameterUsed]) -> str:
    """Say which values in use are fitted, calibrated or assumed, and what the model leaves out."""

    def in_use(standing: Provenance) -> list[str]:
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
        who = counted(patients, "patient")
        sentences.append(
            f"The population's values are fitted to {who}. Values that their records could not "
            "determine are still the earlier ones."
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
