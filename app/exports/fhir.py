"""A plan as a FHIR R4 bundle: a CarePlan, and a proposed MedicationRequest for each injection.

The bundle also ends what earlier ones began: their CarePlans are revoked, and each request that
is no longer planned is completed or cancelled. A request's intent cannot change, so a physician's
order is a request of its own.
"""

import json
from typing import Any

from app.advice.facts import Order
from app.exports import steps
from app.exports.document import PlanDocument, injection_id, stable_id
from app.exports.steps import Exported, Planned
from app.planning.result import GivenInjection
from app.planning.wording import DISCLAIMER, dose_text, long_date

FhirJson = dict[str, Any]

_UCUM = "http://unitsofmeasure.org"
_DOSE_TYPES = "http://terminology.hl7.org/CodeSystem/dose-rate-type"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_AUTHOR = {"display": "IL-7 Planner"}
# Whatever is not listed here has been withdrawn. A draft is not actionable.
_PAUSED = dict.fromkeys(("on_hold", "needs_count", "awaiting_result", "needs_review"), "on-hold")
_PLAN_STATUSES = {"current": "active", "ordered": "active"} | _PAUSED
_REQUEST_STATUSES = (
    _PAUSED
    | {"advice": "active", "ordered": "active"}
    | {"provisional": "draft", "forecast": "draft"}
)


def render_bundle(document: PlanDocument) -> bytes:
    patient = _patient(document)
    subject = {"reference": _urn(patient["id"]), "display": document.patient_name}
    planned = [_planned(document, injection, subject) for injection in document.schedule]
    orders = [row for row in document.schedule if isinstance(row, Order)]
    proposals = [row for row in document.schedule if row not in orders]
    ended = [
        _ended(document, injection, subject, intent)
        for intent, sent, kept in (
            ("proposal", document.proposed, proposals),
            ("order", document.orders, orders),
        )
        for injection in document.ended(sent, kept)
    ]
    replaced = [_care_plan_stub(plan.id, subject) for plan in document.earlier]
    care_plan = _care_plan(document, subject, planned, replaced)
    resources = [care_plan, patient, *planned, *ended, *replaced]
    if document.subject and document.subject.simulated:
        resources = [resource | {"meta": {"security": [_TEST_DATA]}} for resource in resources]
    bundle = {
        "resourceType": "Bundle",
        "type": "collection",
        "timestamp": document.exported_at.isoformat(timespec="seconds"),
        "entry": [
            {"fullUrl": _urn(resource["id"]), "resource": resource} for resource in resources
        ],
    }
    return json.dumps(bundle, ensure_ascii=False, indent=2).encode()


def _patient(document: PlanDocument) -> FhirJson:
    subject = document.subject
    if subject is None:
        return {"resourceType": "Patient", "id": str(stable_id(document.plan_id, "patient"))}
    return {
        "resourceType": "Patient",
        "id": subject.uid,
        "identifier": [
            {
                "system": _urn(subject.study_uid),
                "value": subject.subject_id,
                "assigner": {"display": subject.study_code},
            }
        ],
    }


def _care_plan_stub(plan_id: str | None, subject: FhirJson) -> FhirJson:
    """Return the least that names a CarePlan and revokes it."""
    return _named("CarePlan", plan_id) | {
        "status": "revoked",
        "intent": "proposal",
        "subject": subject,
        "author": _AUTHOR,
        "note": [{"text": "A newer plan replaces this one."}],
    }


def _care_plan(
    document: PlanDocument, subject: FhirJson, requests: list[FhirJson], replaced: list[FhirJson]
) -> FhirJson:
    advice, result = document.advice, document.result
    notes = [*steps.cautions(advice, result.warnings), document.provenance, DISCLAIMER]
    plan = _named("CarePlan", document.plan_id) | {
        "replaces": [{"reference": _urn(old["id"])} for old in replaced],
        "status": _PLAN_STATUSES.get(advice.state, "revoked"),
        "intent": "proposal",
        "title": advice.headline,
        "description": advice.detail,
        "subject": subject,
        "period": {"start": str(result.as_of), "end": str(max(result.as_of, result.horizon_date))},
        "created": document.requested_at.isoformat(timespec="seconds"),
        "author": _AUTHOR,
        "activity": [{"reference": {"reference": _urn(request["id"])}} for request in requests],
        "note": [{"text": note} for note in notes],
    }
    # FHIR forbids empty strings and arrays.
    return {key: value for key, value in plan.items() if value}


def _planned(document: PlanDocument, injection: Planned, subject: FhirJson) -> FhirJson:
    status = steps.injection_status(document.advice, injection)
    intent = "order" if status == "ordered" else "proposal"
    request = _request(document, injection, subject, intent)
    request["status"] = _REQUEST_STATUSES.get(status, "cancelled")
    if status in ("advice", "ordered"):
        notes = [document.advice.detail, *steps.cautions(document.advice, []), DISCLAIMER]
        return request | {"note": [{"text": note} for note in notes if note]}
    reason = steps.FORECAST_NOTE if status == "forecast" else document.advice.headline
    return request | {"statusReason": {"text": reason}}


def _ended(document: PlanDocument, injection: Exported, subject: FhirJson, intent: str) -> FhirJson:
    status, reason = "cancelled", steps.DROPPED_NOTE
    if isinstance(injection, GivenInjection):
        status, reason = "completed", steps.GIVEN_NOTE
    request = _request(document, injection, subject, intent)
    return request | {"status": status, "statusReason": {"text": reason}}


def _request(
    document: PlanDocument, injection: Exported, subject: FhirJson, intent: str
) -> FhirJson:
    total = None if isinstance(injection, GivenInjection) else injection.dose_ug
    doses = [_dose("ordered", injection.dose, "µg/kg", "ug/kg")]
    if total is not None:
        doses.append(_dose("calculated", total, "µg", "ug"))
    name = injection_id(document, injection.cycle, injection.slot)
    return _named("MedicationRequest", stable_id(name, intent) if intent == "order" else name) | {
        "intent": intent,
        # The planner does not know which product a trial uses, so it claims no code for one.
        "medicationCodeableConcept": {"text": "Interleukin-7 (IL-7), investigational"},
        "subject": subject,
        "authoredOn": document.requested_at.isoformat(timespec="seconds"),
        "requester": {"display": injection.by} if isinstance(injection, Order) else _AUTHOR,
        "note": [{"text": DISCLAIMER}],
        "dosageInstruction": [
            {
                "text": f"{dose_text(injection.dose, total)} on {long_date(injection.date)}",
                "timing": {"event": [str(injection.date)]},
                "doseAndRate": doses,
            }
        ],
    }


def _named(kind: str, uuid: object) -> FhirJson:
    """Begin a resource. A server may assign its own id, so ours is an identifier as well."""
    identifier = {"system": "urn:ietf:rfc:3986", "value": _urn(uuid)}
    return {"resourceType": kind, "id": str(uuid), "identifier": [identifier]}


def _dose(kind: str, value: float, unit: str, code: str) -> FhirJson:
    return {
        "type": {"coding": [{"system": _DOSE_TYPES, "code": kind}]},
        "doseQuantity": {"value": value, "unit": unit, "system": _UCUM, "code": code},
    }


def _urn(uuid: object) -> str:
    return f"urn:uuid:{uuid}"
