"""The report's tables, as text. A long one is cut, and its note says what is left out."""

import datetime as dt

from app.advice.facts import Order
from app.exports.document import PlanDocument
from app.exports.steps import FORECAST_NOTE, injection_status, shows_schedule, status_words
from app.exports.text_table import Table
from app.planning.request import Measurement, PlanRequest, StudySettings
from app.planning.result import FittedCount, PlanResult
from app.planning.settings import facts
from app.planning.warnings import departures
from app.planning.wording import cells_text, dose_text, listed, long_date, short_date

MOST_PLANNED = 14
MOST_GIVEN = 18
MOST_COUNTS = 36
_ON_FIRST_PAGE = ("model", "checks")


def schedule(document: PlanDocument) -> Table:
    planned, advice = document.schedule, document.advice
    if not (shows_schedule(advice) or advice.order):
        return Table([], note="No injection is advised, so no date or dose is shown.")
    if not planned:
        return Table([], note="No injection is planned.")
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
    return Table(
        rows, _marked([status in ("advice", "provisional", "ordered") for status in statuses]), note
    )


def given(document: PlanDocument) -> Table:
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
    return Table(rows, _marked([bool(i.deviations) for i in shown]), " ".join(notes))


def counts(request: PlanRequest, result: PlanResult) -> Table:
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
    return Table(rows, _marked(outliers[-MOST_COUNTS:]), note)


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
    return Table(rows, _marked([p.source != "population" for p in result.parameters]))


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
    return Table(rows, _marked([row[2] in ("supplied", "study") for row in rows]))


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
