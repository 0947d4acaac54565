"""A plan as a report for the patient's file. The words are chosen here, the layout in Typst."""

from dataclasses import asdict
from typing import Any, Literal

from app.exports import comparisons, pdf_inputs, pdf_tables, steps
from app.exports.document import PlanDocument
from app.exports.pdf_chart import chart
from app.exports.text_table import Table
from app.exports.typesetting import typeset
from app.planning import wording
from app.planning.result import NextDecision

Paper = Literal["a4", "letter"]


def render_pdf(document: PlanDocument, paper: Paper = "a4") -> bytes:
    request, result, advice = document.request, document.result, document.advice
    shows_schedule = steps.shows_schedule(advice)
    asker = document.requested_by or "the command line"
    tables = {
        "choices": comparisons.choices(result) if advice.decision else Table([]),
        "schedule": pdf_tables.schedule(document),
        "strategies": comparisons.strategies(result) if shows_schedule else Table([]),
        "given": pdf_tables.given(result),
        "counts": pdf_tables.counts(request, result),
        "parameters": pdf_inputs.parameters(result),
        "inputs": pdf_inputs.inputs(document),
    }
    data = page_frame(document, paper) | {
        "about": _about(document),
        "mark": None if advice.decision else steps.status_words(advice.state),
        "headline": advice.headline,
        "detail": advice.detail,
        "stops": steps.other_stops(advice),
        "decision": advice.decision and _decision(advice.decision, document),
        "warnings": [warning.message for warning in result.warnings],
        "chart": chart(document),
        "tables": {name: asdict(table) for name, table in tables.items()},
        "grounds": _grounds(document) if shows_schedule else [],
        "assumptions": result.assumptions,
        "requested": f"Requested by {asker} on {wording.utc_time(document.requested_at)}.",
        "sign_off": _sign_off(document),
    }
    return typeset("plan.typ", data, document.exported_at)


def page_frame(document: PlanDocument, paper: Paper) -> dict[str, Any]:
    """What every page of a PDF about a plan carries."""
    return {
        "paper": "us-letter" if paper == "letter" else "a4",
        "patient": ("Subject " if document.subject else "") + document.patient_name,
        "provenance": (
            f"{document.provenance} Seed {document.result.method.seed}. "
            f"Printed {wording.utc_time(document.exported_at)}."
        ),
        "disclaimer": wording.DISCLAIMER,
    }


def _about(document: PlanDocument) -> list[tuple[str, str]]:
    subject, request = document.subject, document.request
    weight = f"{request.weight_kg:g} kg" if request.weight_kg else "Not given"
    if request.weight_kg and request.weight_date:
        weight += f", {wording.short_date(request.weight_date)}"
    about = [("Study", f"{subject.study_code}: {subject.study_name}")] if subject else []
    return [
        *about,
        ("Weight", weight),
        ("Plan as of", wording.long_date(document.result.as_of)),
        ("Model", steps.model_words(request)),
    ]


def _decision(decision: NextDecision, document: PlanDocument) -> dict[str, Any]:
    advice, beneath, facts = document.advice, None, []
    if steps.decision_beneath(advice):
        lead = "Provisional, until that count" if advice.next_step.provisional else "Then"
        beneath = {"lead": lead, "summary": decision.summary, "reason": decision.reason}
    elif count := decision.next_count:
        facts.append(("Next count", f"{wording.long_date(count.date)}. {count.reason}"))
    if rule := document.result.slot_rule:
        facts.append(("Next slot", rule.summary))
    place = [] if decision.day is None else [f"Day {decision.day}"]
    if decision.cycle and decision.slot:
        place.append(f"cycle {decision.cycle}, slot {decision.slot}")
    if decision.firmness and not beneath:
        place.append(f"a {decision.firmness.level} decision")
    if advice.valid_until:
        place.append(f"not valid after {wording.short_date(advice.valid_until)}")
    return {"place": " · ".join(place), "beneath": beneath, "facts": facts}


def _grounds(document: PlanDocument) -> list[tuple[str, str]]:
    """The figures behind the decision, for whoever reads past the first page."""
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
    units = comparisons.burden_units(document.request)
    return [*grounds, ("Burden", f"{result.expected_cost:.2f} for this plan. {units}")]


def _sign_off(document: PlanDocument) -> str | None:
    sign_off = document.advice.sign_off
    if sign_off is None:
        return None
    text = f"{sign_off.verdict.capitalize()} by {sign_off.by} on {wording.utc_time(sign_off.at)}."
    return f"{text} Reason: {sign_off.reason}" if sign_off.reason else text
