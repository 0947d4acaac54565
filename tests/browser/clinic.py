"""A study on a live server, with a simulated patient in each state that a page can show."""

import datetime as dt
import time
import uuid
from functools import cached_property
from urllib.parse import quote

import app.patients.tables  # noqa: F401  (a plan refers to this table)
from app import clock
from app.plans.tables import Plan
from tests.support.processes import wait_until
from tests.support.simulated_study import OTHER_PAPER, as_csv, simulate_study

HOSTILE = '<img src=x onerror=alert(1)> "=1+1" #set page() 患者?'
PATIENT_A = {
    "label": "Patient A (simulated)",
    "weight_kg": 70,
    "parameters": {"lambda": 2.55, "rho": 2.06},
    "initial": {"resting": 332, "proliferating": 8},
}


def days_ago(days):
    return clock.today("UTC") - dt.timedelta(days=days)


class Clinic:
    def __init__(self, server):
        self.server, self.api = server, server.client("admin")
        self.code = f"T-{uuid.uuid4().hex[:6]}"
        self.url = f"/studies/{self.code}"
        self.post("/studies", code=self.code, name="Simulated pilot study")

    def post(self, path, **body):
        return self.api.post(f"/api/v1{path}", json=body).raise_for_status().json()

    def get(self, path):
        return self.api.get(f"/api/v1{path}").raise_for_status().json()

    def plan(self, **request):
        return self.solved(self.post("/plans", **request)["id"])

    def solved(self, plan_id):
        while (status := self.get(f"/plans/{plan_id}?wait=20")["status"]) != "done":
            assert status != "failed"
        return f"/plans/{plan_id}"

    def finished(self, kind, **request):
        """The address of a fit or a comparison, once the worker has done it."""
        url = f"{self.url}/{kind}/{self.post(f'{self.url}/{kind}', **request)['id']}"
        wait_until(lambda: time.sleep(0.3) or self.get(url)["finished_at"], url)
        assert self.get(url)["status"] == "done"
        return url

    def current_plan(self, patient):
        return self.solved(self.get(patient)["advice"]["plan_id"])

    def enrol(self, subject_id, counts=(), injections=(), **details):
        """Counts and injections are pairs of days ago and value. Gives the patient's address."""
        patient = f"{self.url}/patients/{quote(subject_id, safe='')}"
        self.api.put(f"/api/v1{patient}", json={"weight_kg": 70, **details}).raise_for_status()
        for days, dose in injections:
            self.post(f"{patient}/injections", date=str(days_ago(days)), dose=dose)
        for days, cd4 in counts:
            self.post(f"{patient}/measurements", date=str(days_ago(days)), cd4=cd4)
        return patient

    def plan_left_as(self, status, error=None):
        """A plan that no worker takes, so that a passing state can be looked at."""
        now = clock.now()
        plan = Plan(status=status, error=error, label=status.title(), priority=0)
        plan.requester, plan.requested_by = "system", "admin"
        plan.created_at = plan.finished_at = now
        with self.server.database.session() as session:
            session.add(plan)
            session.commit()
        return f"/plans/{plan.id}"


class BusyClinic(Clinic):
    def __init__(self, server):
        super().__init__(server)
        self.followed = self.enrol(
            "S-001",
            counts=[(134, 310), (120, 335), (113, 590), (92, 2400), (78, 640), (50, 600), (9, 505)],
            injections=[(120, 20), (111, 25)],
        )
        self.superseded = self.current_plan(self.followed)
        self.post(f"{self.followed}/measurements", date=str(days_ago(3)), cd4=5200)
        *_, kept, wrong = self._entries(self.followed)
        self.entry = f"{self.followed}/entries/{kept['id']}"
        self.post(f"{self.followed}/entries/{wrong['id']}/void", reason="Another patient's sample.")

        self.held = self.enrol("S-002", counts=[(10, 280)])
        hold = {"on_hold": True, "reason": "Fever; review next week."}
        self.api.put(f"/api/v1{self.held}/hold", json=hold).raise_for_status()
        self.overridden = self.enrol("S-003", counts=[(4, 240)])
        overridden_plan = self.current_plan(self.overridden)
        self.post(f"{overridden_plan}/sign-off", verdict="overridden", reason="Travelling in May.")
        self.queried = self.enrol("S-005", counts=[(4, 260)])
        self.api.put(f"/api/v1{self.queried}", json={"weight_kg": 154}).raise_for_status()
        self.query = (
            f"{self.queried}/queries/{self.get(f'{self.queried}/queries')['items'][0]['id']}"
        )
        self.unplanned = self.enrol("S-004")
        self.due = self.enrol("S-006", counts=[(0, 230)])

        self.with_sites = Clinic(server)
        for site in ("North", "South"):
            self.post(f"{self.with_sites.url}/sites", code=site.upper(), name=site, timezone="UTC")
        self.at_site = self.with_sites.enrol("N-001", site="NORTH")

        self.current = self.plan(**PATIENT_A)
        self.outdated = self.plan(**PATIENT_A, start_date=str(days_ago(30)))
        self.planning = self.plan_left_as("running")
        self.failed = self.plan_left_as("failed", "The worker stopped three times on this plan.")
        self.followed_plan = self.current_plan(self.followed)
        self.current_plan(self.held)
        self.current_plan(self.due)

    @cached_property
    def fit(self):
        """A fit in a study of its own, which has enough counts for the fit to be adopted."""
        study = Clinic(self.server)
        truth = OTHER_PAPER._replace(beta_3=0, wild_share=0)
        sheet = as_csv(simulate_study(truth, 4, seed=0, days=120), days_ago(130))
        url = f"/api/v1{study.url}/imports?commit=true"
        study.api.post(url, files={"file": sheet.encode()}).raise_for_status()
        return study.finished("fits")

    @cached_property
    def comparison(self):
        arms = [{"model": "extended"}]
        return self.finished(
            "comparisons", patients=2, horizon_days=60, trade_off_points=1, arms=arms
        )

    def _entries(self, patient):
        return self.get(f"{patient}/entries")["items"]
