"""A study's population as the fit takes it, and back, by the table of parameters."""

import math

from app.planning.fields import validated
from app.planning.parameters import EFFECTS, ModelName, Population, by_key
from solver.model import PARAMETERS, SPREADS
from solver.population import PopulationValues


def values_of(model: ModelName, population: Population) -> PopulationValues:
    """Return the population's values, with the two settings that spread β as one."""
    flat = by_key(population.for_model(model).model_dump())
    flat["response_sd"] = math.hypot(flat["response_sd"], flat["log_sd.beta"])
    rows = (row for row in PARAMETERS.values() if row.name in PopulationValues._fields)
    return PopulationValues(**{row.name: flat.get(row.key, 0.0) for row in rows})


def fitted_population(
    model: ModelName, present: Population, fitted: dict[str, float], patients: int
) -> Population:
    """Return the present population with the fitted values, given by their keys, put into it."""
    kept = set(present.held) if present.fitted_to else {row.key for row in PARAMETERS.values()}
    held = [row.key for row in PARAMETERS.values() if row.prior_sd and row.key in kept - {*fitted}]
    changes = dict(fitted)
    if "response_sd" in fitted:  # It goes to whichever of the two settings the study uses.
        changes["log_sd.beta"] = 0
        if not present.for_model(model).response_sd:
            changes["log_sd.beta"] = changes.pop("response_sd")
    if "log_sd.rho" in fitted:  # The spreads of λ and ρ now hold all the resting rates' variation.
        changes = {row.key: 0.0 for row in SPREADS if row.name != "beta_sd"} | changes

    values = present.model_dump() | {"fitted_to": patients, "held": held}
    values["beta"] = [changes.pop(r.key, b) for r, b in zip(EFFECTS, present.beta, strict=False)]
    for key, value in changes.items():
        group, _, name = key.rpartition(".")
        (values[group] if group else values)[name] = value
    return validated(Population, values)
