"""The report's tables, as text. A long one is cut, and its note says what is left out."""

from dataclasses import dataclass, field

from app.exports.document import FORECAST_NOTE, PlanDocument, injection_status, status_words
from app.planning.request import Measurement, Objective, PlanRequest, Protocol
from app.planning.result import FittedCount, PlanResult
from app.planning.warnings import departures
from app.planning.wording import (
    STRATEGY_NAMES,
    cells_text,
    days_text,
    dose_text,
    long_date,
    short_date,
)

MOST_PLANNED = 14
MOST_GIVEN = 18
MOST_COUNTS = 36


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    marked: list[int] = field(default_factory=list)
    """The rows to set in bold."""
    note: str = ""


def options(result: PlanResult) -> Table:
    decision = result.next_decision
    ranked = sorted(decision.options, key=lambda option: option.expected_cost)
    chosen = [option.dose == decision.dose for option in ranked]
    rows = [
        [
            f"Inject {dose_text(option.dose)}" if option.action == "inject" else "Skip",
            f"{option.expected_cost:.2f}",
            "Recommended" if is_chosen else f"{option.extra_cost:+.2f}",
        ]
        for option, is_chosen in zip(ranked, chosen, strict=True)
    ]
    return Table(rows, _places(chosen))


def schedule(document: PlanDocument) -> Table:
    planned = document.result.schedule
    shown, rest = planned[:MOST_PLANNED], planned[MOST_PLANNED:]
    statuses = [injection_status(document.advice, injection) for injection in shown]
    rows = [
        [
            long_date(injection.date),
            str(injection.day),
            f"{injection.cycle}",
            f"{injection.slot}",
            dose_text(injection.dose, injection.dose_ug),
            cells_text(injection.predicted_cd4),
            status_words(status),
        ]
        for injection, status in zip(shown, statuses, strict=True)
    ]
    note = FORECAST_NOTE if document.advice.decision else "None of these injections is advised."
    if rest:
        note = (
            f"The first {len(shown)} of {len(planned)} injections; the last is on "
            f"{short_date(rest[-1].date)}. The CSV and the JSON result list them all. {note}"
        )
    return Table(rows, _places([status == "advice" for status in statuses]), note)


def strategies(result: PlanResult) -> Table:
    if result.simulation is None or not result.comparators:
        return Table([])
    rows = [
        [
            STRATEGY_NAMES[name],
            f"{outcomes.injections:.1f}",
            f"{outcomes.days_below:,.0f}",
            f"{outcomes.mean_cd4:,.0f}",
            f"{outcomes.cost:.2f}",
        ]
        for name, outcomes in ({"optimal": result.simulation} | result.comparators).items()
    ]
    end = short_date(result.horizon_date)
    note = f"Strategies are means of {result.method.runs:,} simulated courses up to {end}."
    return Table(rows, [0], note)


def given(result: PlanResult) -> Table:
    shown, earlier = result.given[-MOST_GIVEN:], result.given[:-MOST_GIVEN]
    rows = [
        [
            short_date(injection.date),
            f"{injection.cycle} / {injection.slot}",
            dose_text(injection.dose) + (" *" if injection.deviations else ""),
        ]
        for injection in shown
    ]
    notes = [f"* Outside the protocol: {found}."] if (found := departures(shown)) else []
    if earlier:
        notes.append(
            f"The latest {len(shown)} of {len(result.given):,} injections. Of the earlier ones, "
            f"{sum(bool(i.deviations) for i in earlier):,} departed from the protocol."
        )
    return Table(rows, _places([bool(i.deviations) for i in shown]), " ".join(notes))


def counts(request: PlanRequest, result: PlanResult) -> Table:
    """Every measurement of the request, beside its prediction where the result has one."""
    fitted = {(c.date, c.cd4): c for c in result.fit.counts} if result.fit else {}
    measured = sorted(request.history.measurements, key=lambda m: (m.date, m.cd4 or 0))
    pairs = [(m, fitted.get((m.date, m.cd4 or 0))) for m in measured]
    outliers = [bool(fit and fit.outlier) for _, fit in pairs]
    note = (
        "In cells/µL. Expected: the 90% range of CD4, going by the other counts. "
        "H, L: above or below it, as 1 in 10 is by chance. HH, LL: far outside it."
    )
    if len(pairs) > MOST_COUNTS:
        note += (
            f" The latest {MOST_COUNTS} of {len(pairs):,} counts; the fit uses them all. "
            f"Of the earlier ones, {sum(outliers[:-MOST_COUNTS]):,} lay far outside their range."
        )
    rows = [_count_row(*pair) for pair in pairs[-MOST_COUNTS:]]
    return Table(rows, _places(outliers[-MOST_COUNTS:]), note)


def _count_row(measurement: Measurement, fit: FittedCount | None) -> list[str]:
    row = [
        short_date(measurement.date),
        "–" if measurement.ki67_count is None else f"{measurement.ki67_count:,.0f}",
        "–" if measurement.cd4 is None else f"{measurement.cd4:,.0f}",
    ]
    if fit is None:
        return [*row, "–", ""]
    place = "H" if fit.cd4 > fit.p95 else "L" if fit.cd4 < fit.p05 else ""
    if fit.outlier:
        place = "HH" if fit.cd4 > fit.predicted else "LL"
    return [*row, f"{fit.p05:,.0f}–{fit.p95:,.0f}", place]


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
    return Table(rows, _places([p.source != "population" for p in result.parameters]))


def inputs(document: PlanDocument) -> Table:
    request = document.request
    protocol, objective, initial = request.protocol, request.objective, request.initial
    end = short_date(document.result.horizon_date)
    weekdays = ", ".join(day.capitalize() for day in protocol.clinic_weekdays or []) or "Any"
    settings = {
        "threshold": ("Threshold", cells_text(protocol.threshold)),
        "doses": ("Doses", ", ".join(f"{dose:g}" for dose in protocol.doses) + " µg/kg"),
        "injections_per_cycle": ("Slots in a cycle", f"{protocol.injections_per_cycle}"),
        "min_cycle_gap_days": ("Cycle gap", f"{protocol.min_cycle_gap_days} days, start to start"),
        "horizon_days": ("Horizon", f"Day {protocol.horizon_days}, {end}"),
        "start_risk": ("Risk that starts a cycle", f"{protocol.start_risk:.0%}"),
        "visit_window_days": ("Visit window", days_text(protocol.visit_window_days)),
        "clinic_weekdays": ("Clinic days", weekdays),
        "days_per_injection": (
            "One injection weighs",
            f"{objective.days_per_injection:,g} days below",
        ),
        "dose_penalty": ("Dose penalty", f"{objective.dose_penalty:g} per µg/kg"),
        "discount": ("Discount", f"{objective.discount:g} a day"),
    }
    values = protocol.model_dump() | objective.model_dump()
    defaults = Protocol().model_dump() | Objective().model_dump()
    chosen = "study" if document.subject else "supplied"
    rows = [["Weight", "Not given", ""], ["Starting cells", "At equilibrium", "default"]]
    if request.weight_kg:
        rows[0][1:] = f"{request.weight_kg:g} kg", "supplied"
    if initial:
        cells = f"{initial.resting:,g} resting, {initial.proliferating:,g} proliferating, per µL"
        rows[1][1:] = cells, "supplied"
    for name, (label, text) in settings.items():
        rows.append([label, text, "default" if values[name] == defaults[name] else chosen])
    return Table(rows, _places([row[2] in ("supplied", "study") for row in rows]))


def _places(flags: list[bool]) -> list[int]:
    return [place for place, flag in enumerate(flags) if flag]
