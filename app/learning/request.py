"""A fit's request: its records in study days, and a study's population as the fit takes it."""

import datetime as dt
import math
from collections.abc import Iterable

from pydantic import BaseModel

import solver
from app.errors import Conflict, TooLarge
from app.planning.fields import validated
from app.planning.parameters import EFFECTS, ModelName, Population, by_key
from app.planning.request import History, StudySettings
from solver.model import PARAMETERS, SPREADS
from solver.population import PatientSeries, PopulationValues

MAX_ROWS = 200_000
"""The most counts and injections in all. A fit of so many takes minutes."""


class FitRequest(BaseModel):
    model: ModelName
    population: Population
    records: list[PatientSeries]
    excluded: dict[str, list[str]] = {}
    """The subject ids of the patients who are not in `records`, by the reason in words."""
    cycle: list[float] = [20]
    """The doses of the cycle whose forecast is shown before and after the fit."""
    is_checked: bool


def fit_request(
    settings: StudySettings,
    histories: Iterable[tuple[str, History]],
    excluded: dict[str, list[str]] | None = None,
    *,
    is_checked: bool = True,
) -> FitRequest:
    """Put each subject's history into study days. One without a CD4 count is left out."""
    records, rows, uncounted = [], 0, []
    for subject_id, history in histories:
        rows += len(history.measurements) + len(history.injections)
        require_within_limit(rows)
        if any(row.cd4 for row in history.measurements):
            records.append(series_of(history, settings.population))
        else:
            uncounted.append(subject_id)
    reasons = (excluded or {}) | {"with no CD4 count": uncounted}
    reasons = {reason: subjects for reason, subjects in reasons.items() if subjects}
    if not records:
        details = "".join(f" Left out: {len(ids)} {why}." for why, ids in reasons.items())
        raise Conflict(f"There is nothing to fit. A fit needs a patient with a CD4 count.{details}")
    return FitRequest(
        model=settings.model,
        population=settings.population,
        records=records,
        excluded=reasons,
        cycle=[max(settings.protocol.doses)] * settings.protocol.injections_per_cycle,
        is_checked=is_checked,
    )


def require_within_limit(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLarge(f"A fit takes at most {MAX_ROWS:,} counts and injections in all.")


def day_zero(history: History) -> dt.date:
    """Return the date before the first injection or, if there is none, before the last count."""
    last_count = max(row.date for row in history.measurements)
    return min((row.date for row in history.injections), default=last_count) - dt.timedelta(days=1)


def series_of(history: History, population: Population) -> PatientSeries:
    """Put a history into study days. A cycle has one slot for each of the population's effects."""
    zero, protocol = day_zero(history), solver.Protocol(slots=len(population.beta))
    counts = [solver.Count((r.date - zero).days, r.cd4, r.ki67_count) for r in history.measurements]
    given = [((row.date - zero).days, row.dose) for row in history.injections]
    return PatientSeries(counts, solver.place_injections(protocol, given))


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
