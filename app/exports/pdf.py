"""A plan as a report for the patient's file. The words are chosen here, the layout in Typst."""

from dataclasses import asdict
from typing import Any, Literal

from app.exports import plan_tables, steps
from app.exports.document import PlanDocument
from app.exports.pdf_chart import chart
from app.exports.plan_tables import TextTable
from app.exports.typesetting import typeset
from app.planning import wording

Paper = Literal["a4", "letter"]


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
