"""The report's tables of what a plan rests on, and where each value came from."""

import datetime as dt

from app.exports.document import PlanDocument
from app.exports.text_table import Table, places
from app.planning.request import Objective, PlanRequest, Protocol
from app.planning.result import PlanResult
from app.planning.wording import cells_text, days_text, dose_text, listed, short_date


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
    """A limit or a weight that is not in use has no row."""
    request, result = document.request, document.result
    protocol, objective = request.protocol, request.objective.for_model(request.model)
    values = protocol.model_dump() | objective.model_dump()
    defaults = Protocol().model_dump() | Objective().for_model(request.model).model_dump()
    chosen = "study" if document.subject else "supplied"
    rows = _own(request, result.as_of) + [
        [label, text, "default" if values[name] == defaults[name] else chosen]
        for name, label, text in (*_protocol(protocol, result), *_objective(objective))
        if values[name] or name in ("visit_window_days", "clinic_weekdays", "discount")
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


def _protocol(protocol: Protocol, result: PlanResult) -> list[tuple[str, str, str]]:
    end = short_date(result.horizon_date)
    weekdays = ", ".join(day.capitalize() for day in protocol.clinic_weekdays or []) or "Any"
    closed = [short_date(date) for date in protocol.closed_dates if date >= result.as_of]
    limits = [f"{limit.cycles} in {days_text(limit.days)}" for limit in protocol.cycle_limits]
    return [
        ("threshold", "Threshold", cells_text(protocol.threshold)),
        ("doses", "Doses", ", ".join(f"{dose:g}" for dose in protocol.doses) + " µg/kg"),
        ("injections_per_cycle", "Slots in a cycle", f"{protocol.injections_per_cycle}"),
        ("min_cycle_gap_days", "Cycle gap", f"{protocol.min_cycle_gap_days} days, start to start"),
        ("cycle_limits", "Most cycles", "; ".join(limits)),
        ("max_cd4", "No injection above", cells_text(protocol.max_cd4 or 0)),
        ("horizon_days", "Horizon", f"Day {protocol.horizon_days}, {end}"),
        ("start_risk", "Risk that starts a cycle", f"{protocol.start_risk:.0%}"),
        ("visit_window_days", "Visit window", days_text(protocol.visit_window_days)),
        ("clinic_weekdays", "Clinic days", weekdays),
        ("closed_dates", "Closed", listed(closed, most=3) or "No date ahead"),
        ("result_delay_days", "A count takes", days_text(protocol.result_delay_days)),
    ]


def _objective(objective: Objective) -> list[tuple[str, str, str]]:
    days = f"{objective.days_per_injection:,g} days below"
    return [
        ("days_per_injection", "One injection weighs", days),
        ("shortfall_weight", "Weight of a shortfall", f"{objective.shortfall_weight:g}"),
        ("visit_cost", "One visit weighs", f"{objective.visit_cost:g} injections"),
        ("dose_penalty", "Dose penalty", f"{objective.dose_penalty:g} per µg/kg"),
        ("discount", "Discount", f"{objective.discount:g} a day"),
    ]
