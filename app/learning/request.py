"""A fit's request: all that its result depends on. Its records have study days, and no dates."""

import datetime as dt
from collections.abc import Iterable

from pydantic import BaseModel

import solver
from app.errors import Conflict, TooLarge
from app.planning.parameters import ModelName, Population
from app.planning.request import History, StudySettings
from solver.population import PatientSeries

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
