"""Two years of use: the database's size, and whether the history of plans slows anything.

    python -m benchmarks.long_use

To use PostgreSQL, put `python -m tests.support.postgres` in front.
"""

import datetime as dt
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

from fastapi.testclient import TestClient
from sqlalchemy import insert, select

import solver
from app import clock
from app.advice.publishing import refresh_aged
from app.database import Database, new_id
from app.jobs import plans as jobs
from app.jobs.plans import plans_by_status
from app.jobs.storage import compact_superseded
from app.main import create_app
from app.ops.schema import migrate
from app.patients.tables import Patient
from app.plans.tables import Plan
from app.trial.patient import VirtualPatient
from benchmarks.measuring import Targets, Timing, duration, timed
from tests.support.accounts import add_token, bearer
from tests.support.databases import empty_database

STUDY, DAYS, PATIENTS, HISTORY = "/api/v1/studies/B", 730, 1_000, 300_000
RATES = ((2.55, 2.06), (1.86, 1.1), (2.2, 1.6), (3.0, 1.8))
"""λ and ρ of the patients who are followed. The size for 1,000 is scaled from theirs."""


@contextmanager
def study() -> Iterator[tuple[Database, TestClient]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        empty_database(Path(folder)) as settings,
        closing(Database(settings)) as database,
    ):
        migrate(database)
        with database.session() as session:
            headers = bearer(add_token(session, "admin"))
        client = TestClient(create_app(database), base_url="http://localhost", headers=headers)
        new = {"code": "B", "name": "Benchmark", "protocol": {"horizon_days": DAYS}}
        client.post("/api/v1/studies", json=new).raise_for_status()
        yield database, client


def bytes_in(database: Database) -> int:
    """Return the database's size without its free pages, which are used again."""
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        ask = connection.exec_driver_sql
        if database.settings.database_url:
            ask("VACUUM FULL")
            ours = "FROM pg_stat_user_tables"
            return int(ask(f"SELECT sum(pg_total_relation_size(relid)) {ours}").scalar_one())
        pages, free, size = (
            ask(f"PRAGMA {name}").scalar_one()
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)


def work(database: Database) -> None:
    with database.session() as session:
        refresh_aged(session)
        for plan_id, _ in jobs.waiting_plans(session, 100):
            jobs.run_plan(session, plan_id)
        compact_superseded(session)


def visit(
    database: Database, client: TestClient, url: str, patient: VirtualPatient, day: int
) -> None:
    """Record a count every four weeks or when asked, and then any injection that is due."""
    today = str(clock.today("UTC"))

    def record(path: str, **entry: object) -> None:
        client.post(f"{url}/{path}", json={"date": today, **entry}).raise_for_status()
        work(database)

    def is_due(action: str) -> bool:
        step = client.get(url).json()["advice"]["next_step"]
        return bool(step["action"] == action and (step["date"] or today) <= today)

    is_routine = day % 28 == 1
    if not is_routine and (client.get(url).json()["advice"]["next_step"]["date"] or "") > today:
        return
    if is_routine or is_due("count"):
        record("measurements", cd4=patient.count(day).cd4)
    if is_due("review"):
        client.post(f"{url}/review", json={"reason": "Going on"})
        work(database)
    if is_due("inject"):
        dose = client.get(url).json()["advice"]["decision"]["dose"]
        patient.inject(day, dose)
        record("injections", dose=dose)


def size(targets: Targets) -> None:
    first = clock.now().replace(hour=12)
    protocol = solver.Protocol(horizon=DAYS)
    patients = {
        f"{STUDY}/patients/P{seed}": VirtualPatient(
            solver.Problem(solver.Parameters(lambda_=lambda_, rho=rho), protocol), seed
        )
        for seed, (lambda_, rho) in enumerate(RATES)
    }
    with study() as (database, client):
        empty = peak = bytes_in(database)
        for url in patients:
            client.put(url, json={"weight_kg": 70}).raise_for_status()
        for day in range(1, DAYS):
            with patch.object(clock, "now", lambda day=day: first + dt.timedelta(day - 1)):
                work(database)
                for url, patient in patients.items():
                    visit(database, client, url, patient, day)
            if day % 28 == 1:
                peak = max(peak, bytes_in(database))
        with database.session() as session:
            plans = plans_by_status(session)["done"] / len(patients)
    given = sum(len(patient.given) for patient in patients.values()) / len(patients)
    gigabytes = (peak - empty) / len(patients) * PATIENTS / 1e9
    each = f"{given:.0f} injections and {plans:.0f} plans each"
    what = f"{PATIENTS:,} patients for two years, with {each}"
    targets.check(what, f"{gigabytes:.2f} GB", "1 GB", gigabytes <= 1)


def history(targets: Targets) -> None:
    """Time two pages before and after adding many old plans, as rows with no results."""
    today, paths = clock.today("UTC"), {"The worklist": "/studies/B", "`/metrics`": "/metrics"}
    sheet = "subject,date,cd4\n" + "".join(f"S{n:04},{today},347\n" for n in range(PATIENTS))
    with study() as (database, client):
        client.post(
            f"{STUDY}/imports?commit=true", files={"file": sheet.encode()}
        ).raise_for_status()

        def times() -> list[Timing]:
            def read(path: str) -> None:
                client.get(path).raise_for_status()

            return [timed(partial(read, path), 41) for path in paths.values()]

        before = times()
        old = dict.fromkeys(("created_at", "finished_at", "superseded_at"), clock.now())
        old |= {"status": "done", "priority": 1, "requester": "system", "requested_by": "system"}
        with database.engine.begin() as connection:
            for patient_id, study_id in connection.execute(
                select(Patient.id, Patient.study_id)
            ).all():
                whose = old | {"patient_id": patient_id, "study_id": study_id, "packed_curves": b""}
                rows = [
                    whose | {"id": new_id(), "sequence": -n} for n in range(HISTORY // PATIENTS)
                ]
                connection.execute(insert(Plan), rows)
            if database.settings.database_url:
                connection.exec_driver_sql("ANALYZE")  # As autovacuum would have by now.
        for name, short, long in zip(paths, before, times(), strict=True):
            measured = f"{duration(long.seconds)}, against {duration(short.seconds)} with none"
            what = f"{name}, with {HISTORY:,} old plans"
            targets.check(what, measured, "at most half more", long.units <= 1.5 * short.units)


if __name__ == "__main__":
    with Targets() as targets:
        history(targets)
        size(targets)
