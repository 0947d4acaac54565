"""Enrol a simulated patient, post two counts, and fetch the next decision and its PDF.

IL7_URL=http://127.0.0.1:8000 IL7_TOKEN=... python examples/follow_a_patient.py
"""

import datetime as dt
import os
import sys
from pathlib import Path

import httpx

api = httpx.Client(
    base_url=os.environ["IL7_URL"].rstrip("/") + "/api/v1",
    headers={"Authorization": f"Bearer {os.environ['IL7_TOKEN']}"},
    timeout=130,
)


def call(method: str, path: str, body: dict[str, object] | None = None) -> httpx.Response:
    answer = api.request(method, path, json=body)
    if answer.is_error:
        sys.exit(f"{method} {path}: {answer.json()['detail']}")
    return answer


if api.get("/studies/EXAMPLE").status_code == 404:
    call("POST", "/studies", {"code": "EXAMPLE", "name": "Example study (simulated)"})

patient = "/studies/EXAMPLE/patients/SIM-001"
call("PUT", patient, {"weight_kg": 70})
for days_ago, cd4 in ((15, 310), (1, 290)):
    date = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=days_ago)
    call("POST", f"{patient}/measurements", {"date": date.isoformat(), "cd4": cd4})

plan_id = call("POST", f"{patient}/plans").json()["id"]
plan = call("GET", f"/plans/{plan_id}?wait=120").json()

# `advice` says whether the plan may be followed today; `result` alone does not.
advice = plan["advice"]
print(advice["headline"], advice["detail"], sep="\n")
if advice["state"] != "current":
    sys.exit(1)
for warning in plan["result"]["warnings"]:
    print("Warning:", warning["message"])
Path("plan.pdf").write_bytes(call("GET", f"/plans/{plan_id}/schedule.pdf").content)
print("Saved plan.pdf")
