"""The report's tables of what a plan rests on, and where each value came from."""

import datetime as dt

from app.exports.document import PlanDocument
from app.exports.text_table import Table, places
from app.planning.request import PlanRequest, StudySettings
from app.planning.result import PlanResult
from app.planning.settings import facts
from app.planning.wording import dose_text, listed, short_date

_ON_FIRST_PAGE = ("model", "checks")


def parameters(result: PlanResult) -> Table:
    rows = [
        [
            parameter.symbol,
            parameter.label,
            parameter.unit,
            f"{parameter.value:#.3g}"
            if parameter.source == "estimated"
            else f"{parameter.value:g}",
            "" if parameter.p05 is None else f"{parameter.p05:#.3g}–{parameter.p95:#.3g}",
            parameter.source,
            f"{parameter.population:g}",
            parameter.standing,
        ]
        for parameter in result.parameters
    ]
    return Table(rows, places([p.source != "population" for p in result.parameters]))


def inputs(document: PlanDocument) -> Table:
    """Return the patient's own inputs and the settings. A limit that is not in use has no row."""
    request, result = document.request.with_defaults(), document.result
    defaults = StudySettings(model=request.model).with_defaults()
    chosen = "study" if document.subject else "supplied"
    rows = [*_own(request, result.as_of), ["End of the plan", short_date(result.horizon_date), ""]]
    rows += [
        [field.setting.label, text, "default" if text == field.text(defaults) else chosen]
        for field, text in facts(request, result.as_of)
        if field.setting.group not in _ON_FIRST_PAGE and (field.value(request) or field.default)
    ]
    return Table(rows, places([row[2] in ("supplied", "study") for row in rows]))


def _own(request: PlanRequest, as_of: dt.date) -> list[list[str]]:
    rows = [["Weight", "Not given", ""]]
    if request.weight_kg:
        rows[0][1:] = f"{request.weight_kg:g} kg", "supplied"
    if cells := request.initial:
        text = f"{cells.resting:,g} resting, {cells.proliferating:,g} proliferating, per µL"
        rows.append(["Starting cells", text, "supplied"])
    else:
        rows.append(["Starting cells", "At equilibrium", "default"])
    if request.max_dose:
        rows.append(["Dose cap", dose_text(request.max_dose), "supplied"])
    away = sorted((a.first, a.last) for a in request.absences if a.last >= as_of)
    if away:
        spans = [f"{short_date(first)} to {short_date(last)}" for first, last in away]
        rows.append(["Away", listed(spans, most=3), "supplied"])
    return rows
