"""A plan as a FHIR R4 bundle: a CarePlan, and a proposed MedicationRequest for each injection."""

import json
from typing import Any

from app.exports.document import FORECAST_NOTE, PlanDocument, cautions, injection_status
from app.exports.identity import injection_id, stable_id
from app.planning.result import ScheduledInjection
from app.planning.wording import DISCLAIMER, dose_text, long_date

Resource = dict[str, Any]

_UCUM = "http://unitsofmeasure.org"
_DOSE_TYPES = "http://terminology.hl7.org/CodeSystem/dose-rate-type"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_AUTHOR = {"display": "IL-7 Planner"}
# Whatever is not listed here has been withdrawn. A draft is not actionable.
_PLAN_STATUSES = {"current": "active", "on_hold": "on-hold"}
_REQUEST_STATUSES = {"advice": "active", "forecast": "draft", "on_hold": "on-hold"}


def render_bundle(document: PlanDocument) -> bytes:
    patient = _patient(document)
    subject = {"reference": _urn(patient["id"]), "display": document.patient_name}
    requests = [_request(document, injection, subject) for injection in document.result.schedule]
    resources = [_care_plan(document, subject, requests), patient, *requests]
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


def _patient(document: PlanDocument) -> Resource:
    subject = document.subject
    if subject is None:
        return {"resourceType": "Patient", "id": str(stable_id(document.plan_id, "patient"))}
    return {
        "resourceType": "Patient",
        "id": subject.uid,
        "identifier": [{"value": subject.subject_id, "assigner": {"display": subject.study_code}}],
    }


def _care_plan(document: PlanDocument, subject: Resource, requests: list[Resource]) -> Resource:
    advice, result = document.advice, document.result
    notes = [
        *(cautions(advice.decision, result.warnings) if advice.decision else []),
        document.provenance,
        DISCLAIMER,
    ]
    plan = {
        "resourceType": "CarePlan",
        "id": document.plan_id,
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


def _request(document: PlanDocument, injection: ScheduledInjection, subject: Resource) -> Resource:
    status = injection_status(document.advice, injection)
    lasting_id = injection_id(document, injection.cycle, injection.slot)
    dose = dose_text(injection.dose, injection.dose_ug)
    doses = [_dose("ordered", injection.dose, "µg/kg", "ug/kg")]
    if injection.dose_ug is not None:
        doses.append(_dose("calculated", injection.dose_ug, "µg", "ug"))
    request = {
        "resourceType": "MedicationRequest",
        "id": str(stable_id(document.plan_id, "request", injection.cycle, injection.slot)),
        "identifier": [{"system": "urn:ietf:rfc:3986", "value": _urn(lasting_id)}],
        "status": _REQUEST_STATUSES.get(status, "cancelled"),
        "intent": "proposal",
        # The planner does not know which product a trial uses, so it claims no code for one.
        "medicationCodeableConcept": {"text": "Interleukin-7 (IL-7), investigational"},
        "subject": subject,
        "authoredOn": document.requested_at.isoformat(timespec="seconds"),
        "requester": _AUTHOR,
        "note": [{"text": DISCLAIMER}],
        "dosageInstruction": [
            {
                "text": f"{dose} on {long_date(injection.date)}",
                "timing": {"event": [str(injection.date)]},
                "doseAndRate": doses,
            }
        ],
    }
    if status == "advice":
        return request
    reason = FORECAST_NOTE if status == "forecast" else document.advice.headline
    return request | {"statusReason": {"text": reason}}


def _dose(kind: str, value: float, unit: str, code: str) -> Resource:
    return {
        "type": {"coding": [{"system": _DOSE_TYPES, "code": kind}]},
        "doseQuantity": {"value": value, "unit": unit, "system": _UCUM, "code": code},
    }


def _urn(uuid: object) -> str:
    return f"urn:uuid:{uuid}"
