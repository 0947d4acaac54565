"""A plan as a report for the patient's file. Its words and chart are here, its layout in Typst."""

import datetime as dt
import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

from app.exports import plan_tables, steps
from app.exports.document import PlanDocument
from app.exports.plan_tables import TextTable
from app.exports.typesetting import typeset
from app.planning import wording
from app.planning.result import Band

Paper = Literal["a4", "letter"]
_MOST_DATE_TICKS, _MOST_COUNT_TICKS = 9, 7


def render_pdf(document: PlanDocument, paper: Paper = "a4") -> bytes:
    request, result, advice = document.request, document.result, document.advice
    shows_schedule = steps.shows_schedule(advice)
    asker = document.requested_by or "the command line"
    tables = {
        "choices": plan_tables.choices(result) if advice.decision else TextTable([]),
        "schedule": plan_tables.schedule(document),
        "strategies": plan_tables.strategies(result) if shows_schedule else TextTable([]),
        "given": plan_tables.given(document),
        "counts": plan_tables.counts(request, result),
        "parameters": plan_tables.parameters(result),
        "inputs": plan_tables.inputs(document),
    }
    data = page_frame(document, paper) | {
        "about": _about(document),
        "mark": None if advice.decision or advice.order else steps.status_words(advice.state),
        "headline": advice.headline,
        "detail": advice.detail,
        "stops": [] if advice.order else steps.other_stops(advice),
        "decision": _decision(document),
        "warnings": [warning.message for warning in advice.warnings_with(result.warnings)],
        "chart": chart(document),
        "tables": {name: asdict(table) for name, table in tables.items()},
        "grounds": _grounds(document) if shows_schedule else [],
        "assumptions": result.assumptions,
        "requested": f"Requested by {asker} on {wording.utc_time(document.requested_at)}. "
        f"Seed {result.method.seed}.",
        "signed_facts": _signed_facts(document),
        "checks": advice.checks if advice.injection else [],
        "is_order": advice.order is not None,
        "sign_off": _sign_off(document),
    }
    return typeset("plan.typ", data, document.exported_at)


def page_frame(document: PlanDocument, paper: Paper) -> dict[str, Any]:
    """Return what every page of a PDF about a plan carries."""
    return {
        "paper": "us-letter" if paper == "letter" else "a4",
        "patient": ("Subject " if document.subject else "") + document.patient_name,
        "provenance": f"{document.provenance} Printed {wording.utc_time(document.exported_at)}.",
        "disclaimer": wording.DISCLAIMER,
    }


def _about(document: PlanDocument) -> list[tuple[str, str]]:
    subject = document.subject
    return [
        *([("Study", f"{subject.study_code}: {subject.study_name}")] if subject else []),
        ("Plan as of", wording.long_date(document.result.as_of)),
        ("Model", steps.model_words(document.request)),
    ]


def _signed_facts(document: PlanDocument) -> list[tuple[str, str]]:
    """Return what the dose rests on, which is printed wherever the signature is."""
    request, last, weight = document.request, "None recorded", "Not given"
    if counts := [(m.date, m.cd4) for m in request.history.measurements if m.cd4]:
        date = max(counts)[0]
        values = [wording.cells_text(cd4) for day, cd4 in counts if day == date]
        last = f"{wording.listed(values)}, {wording.short_date(date)}"
    if request.weight_kg:
        weighed = f", {wording.short_date(request.weight_date)}" if request.weight_date else ""
        weight = f"{request.weight_kg:g} kg{weighed}"
    cap = wording.dose_text(request.max_dose) if request.max_dose else "None"
    return [("Last CD4 count", last), ("Weight", weight), ("Dose cap", cap)]


def _decision(document: PlanDocument) -> dict[str, Any] | None:
    advice, later, facts = document.advice, None, []
    decision, chosen = advice.decision, advice.decision or advice.order
    if chosen is None:
        return None
    if decision and advice.is_count_first:
        lead = steps.later_lead(advice)
        later = {"lead": lead, "summary": decision.summary, "reason": decision.reason}
    elif decision and (count := decision.next_count):
        facts.append(("Next count", f"{wording.long_date(count.date)}. {count.reason}"))
    if decision and (rule := document.result.slot_rule):
        facts.append(("Next slot", rule.summary))
    place = [] if chosen.day is None else [f"Day {chosen.day}"]
    if chosen.cycle and chosen.slot:
        place.append(f"cycle {chosen.cycle}, slot {chosen.slot}")
    if decision and decision.firmness and not later:
        place.append(f"a {decision.firmness.level} decision")
    if advice.valid_until:
        place.append(f"not valid after {wording.short_date(advice.valid_until)}")
    return {"place": " · ".join(place), "later": later, "facts": facts}


def _grounds(document: PlanDocument) -> list[tuple[str, str]]:
    """Return the figures behind the decision, for whoever reads past the first page."""
    result, decision, grounds = document.result, document.advice.decision, []
    if decision and decision.firmness:
        word = steps.verdict(document.advice, decision.firmness)
        verdict = f"{word.capitalize()}. {decision.firmness.summary}"
        if decision.agreement is not None and len(decision.options) > 1:
            share = wording.agreement_text(decision.agreement)
            verdict += f" The choice shown is best for {share} of the estimates."
        grounds.append(("How firm", verdict))
    if decision and decision.risk_below is not None:
        risk, limit = wording.percent_text(decision.risk_below), result.threshold
        until = wording.short_date(decision.date or result.horizon_date)
        text = f"The chance of CD4 being below {wording.cells_text(limit)} by {until} is {risk}."
        grounds.append(("Risk", text))
    if decision and (count := decision.next_count):
        expected = f"{count.cd4_p05:,.0f} to {wording.cells_text(count.cd4_p95)}"
        text = f"Expect {expected} on {wording.short_date(count.date)} (90% range)."
        grounds.append(("Next count", text))
    units = plan_tables.burden_units(document.request)
    return [*grounds, ("Burden", f"{result.expected_cost:.2f} for this plan. {units}")]


def _sign_off(document: PlanDocument) -> str | None:
    sign_off = document.advice.sign_off
    if sign_off is None:
        return None
    verb = "Ordered" if sign_off.order else sign_off.verdict.capitalize()
    text = f"{verb} by {sign_off.by} on {wording.utc_time(sign_off.at)}."
    return f"{text} Reason: {sign_off.reason}" if sign_off.reason else text


@dataclass(frozen=True)
class _Axes:
    first: dt.date
    last: dt.date
    top: float

    def x(self, date: dt.date) -> float:
        return round((date - self.first) / (self.last - self.first), 5)

    def point(self, date: dt.date, count: float) -> tuple[float, float]:
        return self.x(date), round(count / self.top, 5)

    def band(self, band: Band | None) -> dict[str, Any] | None:
        if band is None or len(band.date) < 2:
            return None
        low, median, high = (
            list(map(self.point, band.date, counts)) for counts in (band.p05, band.median, band.p95)
        )
        return {"outline": high + low[::-1], "median": median}


def chart(document: PlanDocument) -> dict[str, Any] | None:
    """Return the chart's points in a unit square from the bottom left, or None without a band."""
    result, advice = document.result, document.advice
    schedule = result.schedule if steps.shows_schedule(advice) else []
    # A forecast would give away the injections that are withheld.
    trajectory = result.trajectory if schedule == result.schedule else None
    forecast = trajectory and trajectory.as_scheduled
    bands = [band for band in (result.fit, forecast) if band and len(band.date) > 1]
    if not bands:
        return None
    counts = result.fit.counts if result.fit else []
    dates = [date for band in bands for date in band.date]
    dates += [count.date for count in counts] + [injection.date for injection in result.given]
    dates += [injection.date for injection in schedule]
    highest = max(
        result.threshold, *(max(band.p95 + band.median) for band in bands), *(c.cd4 for c in counts)
    )
    step = _round_step(highest / _MOST_COUNT_TICKS)
    margin = dt.timedelta(days=math.ceil((max(dates) - min(dates)).days / 80))
    axes = _Axes(min(dates) - margin, max(dates), step * math.ceil(1.03 * highest / step))
    dated = [(steps.injection_status(advice, i), axes.x(i.date)) for i in schedule]
    return {
        "past": axes.band(result.fit),
        "forecast": axes.band(forecast),
        "threshold": {"at": result.threshold / axes.top, "text": f"{result.threshold:,g}"},
        "as_of": axes.x(result.as_of) if min(dates) < result.as_of <= axes.last else None,
        "counts": [axes.point(c.date, c.cd4) for c in counts if not c.outlier],
        "outliers": [axes.point(c.date, c.cd4) for c in counts if c.outlier],
        "given": [axes.x(injection.date) for injection in result.given],
        "advised": [x for status, x in dated if status == "advice"],
        "later": [x for status, x in dated if status != "advice"],
        "count_ticks": [(n / axes.top, f"{n:,}") for n in range(0, int(axes.top) + 1, step)],
        "date_ticks": [(axes.x(date), wording.short_date(date)) for date in _date_ticks(axes)],
    }


def _round_step(least: float) -> int:
    power = 10 ** math.floor(math.log10(least))
    return int(next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least))


def _date_ticks(axes: _Axes) -> list[dt.date]:
    """Return Mondays, or the first days of evenly spaced months."""
    days = [axes.first + dt.timedelta(days=n) for n in range((axes.last - axes.first).days + 1)]
    ticks = [day for day in days if day.weekday() == 0]
    firsts = [day for day in days if day.day == 1]
    for months in (1, 2, 3, 6, 12, 24, 60, 120, 600):
        if len(ticks) <= _MOST_DATE_TICKS:
            break
        ticks = [day for day in firsts if (day.year * 12 + day.month - 1) % months == 0]
    return ticks
