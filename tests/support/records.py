"""A study on a stopped clock, and a worker that runs only when a test says so."""

import datetime as dt
import functools
import json

import pytest
from sqlalchemy import select

from app.audit.tables import AuditEntry
from app.jobs import plans as jobs
from app.planning.planner import make_plan
from app.planning.request import PlanRequest

STUDY = "/api/v1/studies/S1"
PATIENT_A = {"weight_kg": 70, "parameters": {"lambda": 2.55, "rho": 2.06}}
PATIENT_B = {"weight_kg": 70, "parameters": {"lambda": 1.86, "rho": 1.1}}


def day(later=0):
    """The tests' today, or so many days after it."""
    return str(dt.date(2027, 1, 4) + dt.timedelta(days=later))


@functools.cache
def _solved(request_json):
    return make_plan(PlanRequest.model_validate_json(request_json))


class Record:
    """One patient's routes."""

    def __init__(self, client, subject_id):
        self.client, self.url = client, f"{STUDY}/patients/{subject_id}"

    def put(self, body, **options):
        return self.client.put(self.url, json=body, **options)

    def post(self, path, **body):
        return self.client.post(f"{self.url}/{path}", json=body)

    def get(self, path=""):
        answer = self.client.get(f"{self.url}/{path}".rstrip("/"))
        assert answer.status_code == 200, answer.text
        return answer.json()

    def hold(self, on_hold=True, reason="Fever"):
        return self.client.put(f"{self.url}/hold", json={"on_hold": on_hold, "reason": reason})

    def sign(self, verdict, reason="", plan_id=None, **more):
        url = f"/api/v1/plans/{plan_id or self.advice['plan_id']}/sign-off"
        return self.client.post(url, json={"verdict": verdict, "reason": reason, **more})

    def take_part(self, status):
        change = {"status": status, "reason": "As the site reports"}
        self.client.put(f"{self.url}/participation", json=change).raise_for_status()

    def confirm_queries(self):
        for query in self.open_queries:
            self.post(f"queries/{query['id']}/confirm", reason="Checked").raise_for_status()

    @property
    def open_queries(self):
        return [query for query in self.get("queries")["items"] if query["status"] == "open"]

    @property
    def warnings(self):
        return [warning["code"] for warning in self.row["warnings"]]

    @property
    def advice(self):
        return self.get()["advice"]

    @property
    def row(self):
        rows = self.client.get(f"{STUDY}/patients").json()["items"]
        return next(row for row in rows if self.url.endswith(f"/{row['subject_id']}"))


@pytest.fixture
def work(database, monkeypatch):
    """Runs every waiting plan through the real solver, which meets each request only once."""
    monkeypatch.setattr(jobs, "make_plan", lambda request: _solved(request.model_dump_json()))

    def work():
        with database.session() as session:
            waiting = jobs.waiting_plans(session, 100)
            for plan_id, _ in waiting:
                jobs.run_plan(session, plan_id)
        return len(waiting)

    return work


@pytest.fixture
def advice(work):
    def advice(patient):
        work()
        return patient.advice

    return advice


@pytest.fixture
def today(travel):
    travel("2027-01-04")  # A Monday.


@pytest.fixture
def client(today, client_for, travel):
    travel("2027-12-01")  # So that the token outlasts the tests' journeys.
    client = client_for("clinician")
    travel("2027-01-04")
    return client


@pytest.fixture
def study(client):
    assert client.post("/api/v1/studies", json={"code": "S1", "name": "Pilot"}).status_code == 201
    return STUDY


@pytest.fixture
def enrol(client, study):
    def enrol(subject_id, details=PATIENT_B):
        record = Record(client, subject_id)
        assert record.put(details).status_code == 201
        return record

    return enrol


@pytest.fixture
def patient(enrol):
    """A slow responder with known parameters, who needs both injections of a cycle."""
    return enrol("001")


@pytest.fixture
def audited(database):
    """`audited("measurement")`: the audit entries whose action starts so."""

    def audited(prefix):
        query = select(AuditEntry).where(AuditEntry.action.startswith(prefix))
        with database.session() as session:
            return [
                (
                    row.action,
                    json.loads(row.old or "null"),
                    json.loads(row.new or "null"),
                    row.reason,
                )
                for row in session.scalars(query.order_by(AuditEntry.id))
            ]

    return audited
