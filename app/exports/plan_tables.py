"""A plan's tables as text, for its page, its PDF and the terminal.

A long one is cut, and its note says what is left out.
"""

import datetime as dt
from dataclasses import dataclass, field

from app.advice.facts import Order
from app.exports.document import PlanDocument
from app.exports.steps import FORECAST_NOTE, injection_status, shows_schedule, status_words
from app.planning.request import Measurement, PlanRequest, StudySettings
from app.planning.result import FittedCount, PlanResult
from app.planning.settings import facts
from app.planning.warnings import departures
from app.planning.wording import (
    STRATEGY_NAMES,
    cells_text,
    dose_text,
    listed,
    long_date,
    short_date,
)

MOST_PLANNED = 14
MOST_GIVEN = 18
MOST_COUNTS = 36
_ON_FIRST_PAGE = ("model", "checks")


@dataclass(frozen=True)
class TextTable:
    rows: list[list[str]]
    marked: list[int] = field(default_factory=list)
    """The rows to set in bold."""
    note: str = ""
    head: list[str] = field(default_factory=list)
    """The columns' titles, where they depend on the plan."""


def choices(result: PlanResult) -> TextTable:
    """Tabulate what each other choice changes: as simulated or, with no simulation, in burden."""
    decision = result.next_decision
    others = [option for option in decision.options if option.dose != decision.dose]
    others += decision.alternatives
    figures = {
        "Injections": ([option.extra_injections for option in others], 1),
        f"Days below {result.threshold:,g}": ([option.extra_days_below for option in others], 0),
        "Visits": ([option.extra_visits for option in others], 1),
    }
    columns = {
        title: [_change(value, digits) for value in values if value is not None]
        for title, (values, digits) in figures.items()
        if None not in values
    } or {"Burden": [_change(option.extra_cost, 2) for option in others]}
    labels = [option.label for option in others]
    rows = [list(row) for row in zip(labels, *columns.values(), strict=True)]
    note = f"The expected change up to {short_date(result.horizon_date)}."
    return TextTable(rows, note=note, head=["Instead", *columns])


def strategies(result: PlanResult) -> TextTable:
    """Tabulate the plan beside fixed protocols. Burden is a difference, so a plan has only one."""
    own = result.simulation
    if own is None or not result.comparators:
        return TextTable([])
    visits = [] if own.visits is None else ["Visits"]
    head = ["Strategy", "Injections", "Days below", *visits, "Mean CD4/µL", "Extra burden"]
    rows = [
        [
            STRATEGY_NAMES[name],
            f"{outcomes.injections:.1f}",
            f"{outcomes.days_below:,.0f}",
            *(f"{outcomes.visits:.1f}" for _ in visits),
            f"{outcomes.mean_cd4:,.0f}",
            "" if name == "optimal" else _change(outcomes.cost - own.cost, 2),
        ]
        for name, outcomes in ({"optimal": own} | result.comparators).items()
    ]
    end = short_date(result.horizon_date)
    return TextTable(
        rows, [0], f"Means of {result.method.runs:,} simulated courses up to {end}.", head
    )


def burden_units(settings: StudySettings) -> str:
    """Say what the figure for burden counts."""
    objective = settings.objective.for_model(settings.model)
    threshold = cells_text(settings.protocol.threshold)
    below = f"{objective.days_per_injection:,g} days below {threshold} count as one injection."
    deeper = " A day far below counts more." if objective.shortfall_weight else ""
    visit = f" A visit counts as {objective.visit_cost:g}." if objective.visit_cost else ""
    return f"Burden is counted in injections: {below}{deeper}{visit}"


def _change(value: float, digits: int) -> str:
    """Write a change as +1.2, −3 or same."""
    if round(value, digits) == 0:
        return "same"
    return f"{value:+,.{digits}f}".replace("-", "−")


def schedule(document: PlanDocument) -> TextTable:
    planned, advice = document.schedule, document.advice
    if not (shows_schedule(advice) or advice.order):
        return TextTable([], note="No injection is advised, so no date or dose is shown.")
    if not planned:
        return TextTable([], note="No injection is planned.")
    shown, rest = planned[:MOST_PLANNED], planned[MOST_PLANNED:]
    statuses = [injection_status(document.advice, injection) for injection in shown]
    rows = [
        [
            long_date(injection.date),
            str(injection.day),
            f"{injection.cycle}",
            f"{injection.slot}",
            dose_text(injection.dose, injection.dose_ug),
            "–" if isinstance(injection, Order) else cells_text(injection.predicted_cd4),
            status_words(status),
        ]
        for injection, status in zip(shown, statuses, strict=True)
    ]
    note = FORECAST_NOTE if advice.decision else "None of these injections is advised."
    if advice.order:
        note = "Later injections are planned once this one is recorded."
    if rest:
        note = (
            f"The first {len(shown)} of {len(planned)} injections; the last is on "
            f"{short_date(rest[-1].date)}. The CSV and the JSON result list them all. {note}"
        )
    return TextTable(
        rows, _marked([status in ("advice", "provisional", "ordered") for status in statuses]), note
    )


def given(document: PlanDocument) -> TextTable:
    marked = [
        row.model_copy(update={"deviations": document.breaches.get(row.date, []) + row.deviations})
        for row in document.result.given
    ]
    shown, earlier = marked[-MOST_GIVEN:], marked[:-MOST_GIVEN]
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
            f"The latest {len(shown)} of {len(marked):,} injections. Of the earlier ones, "
            f"{sum(bool(i.deviations) for i in earlier):,} departed from the protocol."
        )
    return TextTable(rows, _marked([bool(i.deviations) for i in shown]), " ".join(notes))


def counts(request: PlanRequest, result: PlanResult) -> TextTable:
    """List every measurement of the request, beside its prediction where the result has one."""
    fitted = {(c.date, c.cd4): c for c in result.fit.counts} if result.fit else {}
    measured = sorted(request.history.measurements, key=lambda m: (m.date, m.cd4 or 0))
    pairs = [(m, fitted.get((m.date, m.cd4 or 0))) for m in measured]
    outliers = [bool(fit and fit.outlier) for _, fit in pairs]
    note = (
        "Counts are in cells/µL. “Expected” is the 90% range that the other counts predict. "
        "H and L mean above and below it, which happens by chance once in 10. "
        "HH and LL mean far outside it."
    )
    if len(pairs) > MOST_COUNTS:
        note += (
            f" The latest {MOST_COUNTS} of {len(pairs):,} counts; the fit uses them all. "
            f"Of the earlier ones, {sum(outliers[:-MOST_COUNTS]):,} lay far outside their range."
        )
    rows = [_count_row(*pair) for pair in pairs[-MOST_COUNTS:]]
    return TextTable(rows, _marked(outliers[-MOST_COUNTS:]), note)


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


def parameters(result: PlanResult) -> TextTable:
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
    return TextTable(rows, _marked([p.source != "population" for p in result.parameters]))


def inputs(document: PlanDocument) -> TextTable:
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
    return TextTable(rows, _marked([row[2] in ("supplied", "study") for row in rows]))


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


def _marked(flags: list[bool]) -> list[int]:
    return [row for row, flag in enumerate(flags) if flag]
