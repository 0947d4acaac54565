"""A plan as a report for the patient's file. The words are chosen here, the layout in Typst."""

from dataclasses import asdict
from typing import Any, Literal

from app.exports import pdf_tables
from app.exports.document import PlanDocument, status_words
from app.exports.pdf_chart import chart
from app.exports.typesetting import typeset
from app.planning import wording
from app.planning.result import NextDecision

Paper = Literal["a4", "letter"]


def render_pdf(document: PlanDocument, paper: Paper = "a4") -> bytes:
    request, result, advice = document.request, document.result, document.advice
    tables = {
        "options": pdf_tables.options(result),
        "schedule": pdf_tables.schedule(document),
        "strategies": pdf_tables.strategies(result),
        "given": pdf_tables.given(result),
        "counts": pdf_tables.counts(request, result),
        "parameters": pdf_tables.parameters(result),
        "inputs": pdf_tables.inputs(document),
    }
    data = {
        "paper": "us-letter" if paper == "letter" else "a4",
        "patient": ("Subject " if document.subject else "") + document.patient_name,
        "about": _about(document),
        "mark": None if advice.decision else status_words(advice.state),
        "headline": advice.headline,
        "detail": advice.detail,
        "decision": advice.decision and _decision(advice.decision, document),
        "warnings": [warning.message for warning in result.warnings],
        "chart": chart(document),
        "tables": {name: asdict(table) for name, table in tables.items()},
        "burden": _burden(document),
        "assumptions": result.assumptions,
        "sign_off": _sign_off(document),
        "provenance": (
            f"{document.provenance} Seed {result.method.seed}. "
            f"Printed {wording.utc_time(document.exported_at)}."
        ),
        "disclaimer": wording.DISCLAIMER,
    }
    return typeset("plan.typ", data, document.exported_at)


def _about(document: PlanDocument) -> list[tuple[str, str]]:
    subject, weight = document.subject, document.request.weight_kg
    about = [("Study", f"{subject.study_code}: {subject.study_name}")] if subject else []
    return [
        *about,
        ("Weight", f"{weight:g} kg" if weight else "Not given"),
        ("Plan as of", wording.long_date(document.result.as_of)),
        ("Requested by", document.requested_by or "Command line"),
        ("Requested on", wording.utc_time(document.requested_at)),
    ]


def _decision(decision: NextDecision, document: PlanDocument) -> dict[str, Any]:
    facts = []
    if decision.firmness:
        level, summary = decision.firmness.level, decision.firmness.summary
        facts.append(("How firm", f"{level.capitalize()}. {summary}"))
    if decision.agreement is not None:
        share = wording.agreement_text(decision.agreement)
        facts.append(("Agreement", f"Best for {share} of the estimates that fit the counts."))
    if decision.risk_below is not None:
        risk = wording.percent_text(decision.risk_below)
        threshold = wording.cells_text(document.result.threshold)
        until = wording.short_date(decision.date or document.result.horizon_date)
        facts.append(("Risk", f"The chance of CD4 being below {threshold} by {until} is {risk}."))
    if count := decision.next_count:
        expected = f"{count.cd4_p05:,.0f} to {wording.cells_text(count.cd4_p95)}"
        text = f"{wording.long_date(count.date)}. {count.reason} Expect {expected} (90% range)."
        facts.append(("Next count", text))
    if rule := document.result.slot_rule:
        facts.append(("Next slot", rule.summary))
    valid_until = document.advice.valid_until
    place = [] if decision.day is None else [f"Day {decision.day}"]
    if decision.cycle and decision.slot:
        place.append(f"cycle {decision.cycle}, slot {decision.slot}")
    if valid_until:
        place.append(f"not valid after {wording.short_date(valid_until)}")
    return {"place": " · ".join(place), "facts": facts}


def _burden(document: PlanDocument) -> str:
    days = document.request.objective.days_per_injection
    threshold = wording.cells_text(document.result.threshold)
    text = (
        f"Burden is counted in injections: {days:,g} days below {threshold} weigh as much as one. "
        "Lower is better."
    )
    if document.result.estimate and document.advice.decision:
        text += " Choices are scored from the median estimate, strategies over all estimates."
    return text


def _sign_off(document: PlanDocument) -> str | None:
    sign_off = document.advice.sign_off
    if sign_off is None:
        return None
    text = f"{sign_off.verdict.capitalize()} by {sign_off.by} on {wording.utc_time(sign_off.at)}."
    return f"{text} Reason: {sign_off.reason}" if sign_off.reason else text
