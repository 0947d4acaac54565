import dataclasses
import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from pydantic import BaseModel

from app.exports.fhir import render_bundle
from app.planning.wording import DISCLAIMER
from tests.exports.plans import AWKWARD_LABELS, SUBJECT, document, provisional


def check_codes(model):
    """The library lists the codes that the standard allows, but does not enforce them."""
    checked = 0
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if value and (allowed := (field.json_schema_extra or {}).get("enum_values")):
            assert value in allowed, f"{type(model).__name__}.{name}"
            checked += 1
        parts = value if isinstance(value, list) else [value]
        checked += sum(check_codes(part) for part in parts if isinstance(part, BaseModel))
    return checked


def walk(value):
    yield value
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from walk(part)


def valid_resources(content):
    bundle = json.loads(content)
    assert check_codes(Bundle.model_validate(bundle)) >= 3
    assert not any(value in (None, "", [], {}) for value in walk(bundle))
    urls = [entry["fullUrl"] for entry in bundle["entry"]]
    assert len(set(urls)) == len(urls)
    for value in walk(bundle):
        if isinstance(value, dict) and isinstance(value.get("reference"), str):
            assert value["reference"] in urls
    return [entry["resource"] for entry in bundle["entry"]]


def resources(plan):
    return valid_resources(render_bundle(plan))


def test_the_validation_notices_a_code_from_another_value_set():
    wrong = render_bundle(document("b", state="superseded")).replace(b"cancelled", b"revoked")
    with pytest.raises(AssertionError, match=r"MedicationRequest\.status"):
        valid_resources(wrong)


def test_a_plan_is_a_care_plan_with_a_proposal_for_each_injection():
    plan = document("b", subject=SUBJECT)
    care_plan, patient, *requests = resources(plan)

    assert (care_plan["resourceType"], care_plan["status"]) == ("CarePlan", "active")
    assert care_plan["title"] == plan.result.next_decision.summary
    assert {"text": DISCLAIMER} in care_plan["note"]
    assert patient["identifier"][0]["value"] == "001017"
    assert [activity["reference"]["reference"] for activity in care_plan["activity"]] == [
        f"urn:uuid:{request['id']}" for request in requests
    ]
    assert {request["intent"] for request in [care_plan, *requests]} == {"proposal"}
    assert [request["status"] for request in requests] == ["active"] + ["draft"] * 6
    assert [request["dosageInstruction"][0]["timing"]["event"] for request in requests] == [
        [str(injection.date)] for injection in plan.result.schedule
    ]


@pytest.mark.parametrize(
    ("name", "doses"), [("b", [(20, "ug/kg"), (1400, "ug")]), ("no_weight", [(20, "ug/kg")])]
)
def test_doses_are_in_ucum_units_and_a_total_needs_a_weight(name, doses):
    dosage = resources(document(name))[2]["dosageInstruction"][0]
    quantities = [dose["doseQuantity"] for dose in dosage["doseAndRate"]]
    assert [(quantity["value"], quantity["code"]) for quantity in quantities] == doses
    assert {quantity["system"] for quantity in quantities} == {"http://unitsofmeasure.org"}


@pytest.mark.parametrize(
    ("state", "plan_status", "request_status"),
    [
        ("superseded", "revoked", "cancelled"),
        ("overridden", "revoked", "cancelled"),
        ("outdated", "revoked", "cancelled"),
        ("other_date", "revoked", "cancelled"),
        ("off_study", "revoked", "cancelled"),
        ("on_hold", "on-hold", "on-hold"),
        ("needs_count", "on-hold", "on-hold"),
        ("needs_review", "on-hold", "on-hold"),
    ],
)
def test_nothing_is_active_in_a_plan_that_is_not_advice(state, plan_status, request_status):
    care_plan, _, *requests = resources(document("b", state=state))
    assert (care_plan["status"], care_plan["title"]) == (plan_status, "Do not follow this")
    assert {request["status"] for request in requests} == {request_status}


def test_a_provisional_dose_is_a_draft_beneath_its_count():
    care_plan, _, *requests = resources(provisional())
    assert (care_plan["status"], care_plan["title"]) == ("active", "Take a count first")
    assert care_plan["note"][0]["text"].startswith("Provisional, until that count: Inject 20")
    assert {request["status"] for request in requests} == {"draft"}


def test_after_a_skip_no_request_is_active():
    assert {request["status"] for request in resources(document("skip"))[2:]} == {"draft"}


@pytest.mark.parametrize("name", ["ended", "held"])
def test_a_plan_without_injections_is_still_valid(name):
    assert [r["resourceType"] for r in resources(document(name))] == ["CarePlan", "Patient"]


def test_warnings_travel_with_the_plan():
    plan = document("two_years")
    notes = " ".join(note["text"] for note in resources(plan)[0]["note"])
    assert plan.result.warnings
    assert all(warning.message in notes for warning in plan.result.warnings)


def test_a_simulated_patient_is_labelled_as_test_data():
    plan = document("b", subject=dataclasses.replace(SUBJECT, simulated=True))
    assert {resource["meta"]["security"][0]["code"] for resource in resources(plan)} == {"HTEST"}


@pytest.mark.parametrize("label", AWKWARD_LABELS)
def test_a_label_stays_that_text(label):
    assert resources(document("no_weight", label=label))[0]["subject"]["display"] == label


@pytest.fixture
def receiver(client, work):
    """`receiver(patient)`: what a system holds that stores resources by identifier."""
    held = {}

    def receiver(patient):
        work()
        answer = client.get(f"/api/v1/plans/{patient.advice['plan_id']}/fhir.json")
        for resource in valid_resources(answer.content):
            (name,) = resource["identifier"]
            held[name["system"], name["value"]] = resource
        return list(held.values())

    return receiver


def of_kind(kind, held):
    return [resource for resource in held if resource["resourceType"] == kind]


def test_a_replan_leaves_one_active_care_plan_and_ends_what_it_dropped(patient, receiver):
    before = of_kind("MedicationRequest", receiver(patient))
    patient.post("injections", date="2027-01-04", dose=20)
    receiver(patient)
    patient.put({"parameters": {"lambda": 3.2, "rho": 2.06}})
    held = receiver(patient)
    *old_plans, care_plan = of_kind("CarePlan", held)
    requests = of_kind("MedicationRequest", held)

    assert [plan["status"] for plan in (*old_plans, care_plan)] == ["revoked", "revoked", "active"]
    assert care_plan["replaces"] == [{"reference": f"urn:uuid:{old['id']}"} for old in old_plans]
    assert [request["id"] for request in requests[:7]] == [request["id"] for request in before]
    assert [request["status"] for request in requests[:2]] == ["completed", "cancelled"]
    assert {f"urn:uuid:{r['id']}" for r in requests if r["status"] in ("active", "draft")} == {
        activity["reference"]["reference"] for activity in care_plan["activity"]
    }
    assert len(of_kind("Patient", held)) == 1


def test_a_hold_leaves_nothing_active_though_plans_in_between_were_missed(patient, receiver, work):
    receiver(patient)
    patient.put({"start_date": "2027-01-06"})
    work()
    patient.hold()
    held = receiver(patient)

    assert [plan["status"] for plan in of_kind("CarePlan", held)] == ["revoked", "on-hold"]
    assert {request["status"] for request in of_kind("MedicationRequest", held)} == {"cancelled"}
