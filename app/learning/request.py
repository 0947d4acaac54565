"""A fit's request: all that its result depends on. It names no patient and no date."""

from collections.abc import Iterable
from typing import Self

from pydantic import BaseModel, model_validator

import solver
from app.errors import Conflict, TooLarge
from app.planning.fields import Input
from app.planning.parameters import ModelName, Population, require_effect_for_each_slot
from app.planning.request import History, Protocol
from solver.population import Record

MAX_ROWS = 200_000
"""Counts and injections in all. A fit of so many takes minutes."""


class FitSettings(Input):
    """The settings of a study that bear on a fit."""

    model: ModelName = "paper"
    protocol: Protocol = Protocol()
    population: Population = Population()
    """The present values, to which the fit shrinks."""

    @model_validator(mode="after")
    def _has_an_effect_for_each_slot(self) -> Self:
        slots = self.protocol.injections_per_cycle
        require_effect_for_each_slot(self.population.beta, slots, "population.beta")
        return self


class FitRequest(BaseModel):
    model: ModelName
    population: Population
    records: list[Record]
    left_out: dict[str, int]
    """Patients who are not in `records`, by the reason in words."""
    is_checked: bool


def fit_request(
    settings: FitSettings,
    histories: Iterable[History],
    left_out: dict[str, int] | None = None,
    *,
    is_checked: bool = True,
) -> FitRequest:
    """Put histories into study days. One without a CD4 count is left out."""
    records, rows, uncounted = [], 0, 0
    for history in histories:
        rows += len(history.measurements) + len(history.injections)
        require_within_limit(rows)
        if any(row.cd4 for row in history.measurements):
            records.append(_record(history, slots=len(settings.population.beta)))
        else:
            uncounted += 1
    reasons = (left_out or {}) | {"with no CD4 count": uncounted}
    reasons = {reason: patients for reason, patients in reasons.items() if patients}
    if not records:
        details = "".join(f" Left out: {number} {why}." for why, number in reasons.items())
        raise Conflict(f"There is nothing to fit: it needs a patient with a CD4 count.{details}")
    return FitRequest(
        model=settings.model,
        population=settings.population,
        records=records,
        left_out=reasons,
        is_checked=is_checked,
    )


def require_within_limit(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLarge(f"A fit takes at most {MAX_ROWS:,} counts and injections in all.")


def _record(history: History, slots: int) -> Record:
    """Day 1 is the first injection or, before there is one, the last count."""
    injected = [row.date for row in history.injections]
    day_one = min(injected) if injected else max(row.date for row in history.measurements)
    counts = [
        solver.Count((row.date - day_one).days + 1, row.cd4, row.ki67_count)
        for row in history.measurements
    ]
    given = [((row.date - day_one).days + 1, row.dose) for row in history.injections]
    return Record(counts, solver.place_injections(solver.Protocol(slots=slots), given))
