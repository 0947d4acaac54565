import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import Text, cast, func, select

from app.database import Database
from app.jobs import plans as jobs
from app.jobs.plans import plans_by_status
from app.jobs.storage import compact_superseded
from app.ops.schema import migrate
from app.plans.tables import Plan, StoredValueFunction
from app.settings import Settings
from tests.support.processes import run_il7
from tests.support.records import PATIENT_B, Record, work  # noqa: F401

RELEASED = Path(__file__).parents[1] / "ops" / "released" / "0001.sqlite"
STATE = {"day": 1, "slot": 1, "cd4": 340}


def value_functions(session):
    return session.scalar(select(func.count(StoredValueFunction.sha256)))


def stored_size(session, plan_id):
    size = func.length(cast(Plan.result, Text)) + func.coalesce(func.length(Plan.packed_curves), 0)
    return session.scalar(select(size).where(Plan.id == plan_id))


@pytest.fixture
def twins(client, work):  # noqa: F811
    """Two patients whose plans share a value function."""
    client.post("/api/v1/studies", json={"code": "S1", "name": "One"})
    twins = [Record(client, subject_id) for subject_id in "AB"]
    for twin in twins:
        twin.put(PATIENT_B)
    work()
    return twins


def test_a_value_function_goes_with_its_last_plan_and_all_else_stays(client, session, twins):
    ids = [twin.advice["plan_id"] for twin in twins]
    urls = [f"/api/v1/plans/{plan_id}" for plan_id in ids]
    twins[0].sign("accepted").raise_for_status()
    assert (compact_superseded(session), value_functions(session)) == (0, 1)

    twins[0].put({"weight_kg": 80})
    before, size = client.get(urls[0]).json(), stored_size(session, ids[0])
    assert (compact_superseded(session), value_functions(session)) == (1, 1)
    assert before["result"]["trajectory"]
    assert client.get(urls[0]).json() == before
    assert stored_size(session, ids[0]) < 0.6 * size
    assert [client.post(f"{url}/decision", json=STATE).status_code for url in urls] == [409, 200]
    assert client.get(urls[0].removeprefix("/api/v1")).status_code == 200

    twins[1].put({"weight_kg": 80})
    assert (compact_superseded(session), value_functions(session)) == (1, 0)


def test_metrics_count_each_plan_once(client, session, twins):
    for twin in twins:
        twin.put({"weight_kg": 80})
    for _ in range(2):
        jobs.fail_plan(session, twins[0].advice["plan_id"], "Out of reach.")
    metrics = client.get("/metrics").text
    for status, count in {"queued": 1, "running": 0, "done": 2, "failed": 1}.items():
        assert f'il7_plans{{status="{status}"}} {count}.0' in metrics


def test_an_upgrade_deletes_nothing_until_it_is_asked_to(tmp_path):
    settings = Settings(data_dir=tmp_path, database_url=None)
    shutil.copyfile(RELEASED, settings.sqlite_file)
    with closing(sqlite3.connect(settings.sqlite_file)) as released, released:
        released.execute("UPDATE plans SET superseded_at = created_at")
        counts = dict(released.execute("SELECT status, count(*) FROM plans GROUP BY status"))
    with closing(Database(settings)) as database:
        migrate(database)
        with database.session() as session:
            results = {plan.id: plan.result for plan in session.scalars(select(Plan))}
            assert plans_by_status(session) == counts
            assert compact_superseded(session) == 0
            assert value_functions(session) > 0
        assert run_il7(settings, "compact").stdout == f"Plans compacted: {counts['done']}\n"
        with database.session() as session:
            assert value_functions(session) == 0
            assert {plan.id: plan.result for plan in session.scalars(select(Plan))} == results
