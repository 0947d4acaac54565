"""Follows a patient with the generated client alone. Its arguments are an address and a token."""

import datetime as dt
import sys

from il7_client import AuthenticatedClient, models
from il7_client.api.audit_trail import list_audit_events
from il7_client.api.exports import download_report
from il7_client.api.learning import list_fits
from il7_client.api.patients import (
    add_injection,
    add_measurement,
    add_weight,
    confirm_query,
    get_patient,
    list_changed_decisions,
    list_entries,
    list_patient_plans,
    list_patients,
    list_queries,
    list_weights,
    plan_patient,
    put_patient,
)
from il7_client.api.plans import get_plan, list_plans, sign_off_plan
from il7_client.api.studies import create_study, list_sites, list_studies, list_versions
from il7_client.api.tasks import list_tasks

client = AuthenticatedClient(*sys.argv[1:], raise_on_unexpected_status=True)
study = {"client": client, "code": "GENERATED"}
patient = study | {"subject_id": "001"}
today = dt.datetime.now(dt.UTC).date()

create_study.sync(client=client, body=models.NewStudy(code="GENERATED", name="Generated"))
put_patient.sync(**patient, body=models.PatientAtSite())
for days, add, kind, value in [
    (20, add_weight, models.NewWeight, {"weight_kg": 70}),
    (20, add_measurement, models.NewMeasurement, {"cd4": 210}),
    (6, add_injection, models.NewInjection, {"dose": 20}),
]:
    recorded = add.sync(**patient, body=kind(date=today - dt.timedelta(days), **value))
    assert recorded.outcome == "added", recorded

receipt = plan_patient.sync(**patient)
plan = get_plan.sync(receipt.id, client=client, wait=200)
assert (plan.status, plan.result.next_decision.day) == ("done", 8)
assert get_patient.sync(**patient).advice.decision == plan.result.next_decision
assert download_report.sync(plan.id, client=client).payload.read(4) == b"%PDF"
accept = models.SignOffInput.from_dict({"verdict": "accepted"})
signed = sign_off_plan.sync(plan.id, client=client, body=accept)
assert signed.advice.sign_off.verdict == "accepted"

add_weight.sync(**patient, body=models.NewWeight(date=today, weight_kg=154))
[query] = list_queries.sync(**patient).items
answer = confirm_query.sync(**patient, query_id=query.id, body=models.Explained("Weighed twice"))
assert answer.id == query.id

assert [each.code for each in list_studies.sync(client=client).items] == ["GENERATED"]
assert [row.subject_id for row in list_patients.sync(**study).items] == ["001"]
assert [item.subject_id for item in list_changed_decisions.sync(**study).items] == ["001"]
assert [entry.kind for entry in list_entries.sync(**patient).items] == ["measurement", "injection"]
assert [entry.weight_kg for entry in list_weights.sync(**patient).items] == [70, 154]
assert plan.id in [each.id for each in list_patient_plans.sync(**patient).items]
assert list_audit_events.sync(client=client, study="GENERATED").items[-1].study == "GENERATED"
assert list_versions.sync(**study).total == 1
assert list_plans.sync(client=client).total == 0
assert [each.sync(**study).items for each in (list_sites, list_tasks, list_fits)] == [[], [], []]

refusal = add_measurement.sync(**patient, body=models.NewMeasurement(date=today, cd4=-1))
assert (refusal.status, refusal.errors[0].field) == (422, "cd4")
