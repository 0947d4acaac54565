"""PostgreSQL behind a bad network, and set up as a hospital might."""

import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import inspect, make_url, text
from sqlalchemy.exc import OperationalError

from app import database as database_module
from app.audit import trail
from app.database import Database, Patience
from app.settings import Settings
from tests.support.accounts import add_token, bearer
from tests.support.commands import il7
from tests.support.databases import POSTGRES
from tests.support.processes import Process, Server, free_port, wait_until
from tests.support.relay import Relay

pytestmark = pytest.mark.skipif(not POSTGRES, reason="Run beside tests.support.postgres.")

QUICK = {"parameters": {"lambda": 2.55, "rho": 2.06}, "simulation": {"runs": 0}}
WORKER = (sys.executable, "-m", "tests.support.scripted_worker", 1, 600)  # One try a plan.


@pytest.fixture
def relay(database):
    with Relay(database.settings) as relay:
        yield relay


@pytest.fixture
def client_of(app):
    """A client of a server that reaches its database by these settings."""
    opened = []

    def client_of(settings, reply_seconds=None):
        opened.append(Database(settings, Patience(reply_seconds=reply_seconds)))
        app.state.database = opened[-1]
        with opened[-1].session() as session:
            headers = bearer(add_token(session, "admin"))
        return TestClient(app, base_url="http://localhost", headers=headers)

    yield client_of
    for database in opened:
        database.close()


def with_url(settings, **changes):
    url = make_url(settings.database_url).set(**changes)
    return settings.model_copy(update={"database_url": url.render_as_string(hide_password=False)})


def is_solved(client):
    plan = client.post("/api/v1/plans", json=QUICK).headers["location"]
    return client.get(plan, params={"wait": 240}).json()["status"] == "done"


@pytest.mark.parametrize(("fault", "status", "stored"), [("lose reply", 202, 1), ("cut", 503, 0)])
def test_the_answer_tells_what_became_of_a_broken_commit(relay, client_of, fault, status, stored):
    client = client_of(relay.settings)
    sprung = relay.at_commit("INSERT INTO plans", fault)
    assert client.post("/api/v1/plans", json=QUICK).status_code == status
    assert sprung.is_set()
    assert client.get("/api/v1/plans").json()["total"] == stored


def test_a_commit_that_cannot_be_asked_after_is_said_to_be_in_doubt(relay, client_of, monkeypatch):
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.3)
    client = client_of(relay.settings)
    relay.at_commit("INSERT INTO plans", "lose reply and refuse")
    answer = client.post("/api/v1/plans", json=QUICK)
    assert answer.status_code == 503
    assert "may or may not have been stored" in answer.json()["detail"]


def test_a_client_that_vanishes_with_the_audit_lock_fails_nobody(relay, client_of, monkeypatch):
    client = client_of(relay.settings, reply_seconds=4)
    monkeypatch.setattr(trail, "IDLE_SECONDS", 1.0)
    sprung = relay.at_commit("INSERT INTO plans", "stall")
    with ThreadPoolExecutor(1) as pool:
        stalled = pool.submit(client.post, "/api/v1/plans", json=QUICK)
        assert sprung.wait(60)
        assert client.post("/api/v1/studies", json={"code": "S1", "name": "One"}).status_code == 201
        assert stalled.result().status_code == 503
    assert client.get("/api/v1/plans").json()["total"] == 0


def test_a_stalled_connection_is_replaced(relay, client_of):
    client = client_of(relay.settings, reply_seconds=2)
    relay.stall_all()
    assert client.get("/healthz").status_code == 200


def test_a_transaction_ended_for_idling_counts_as_an_outage(settings):
    with closing(Database(settings, Patience(idle_seconds=0.05))) as hasty, hasty.session() as one:
        one.connection()
        time.sleep(0.3)
        with pytest.raises(OperationalError):
            one.execute(text("SELECT 1"))


def test_a_plan_whose_claim_was_lost_is_solved_with_no_try_spent(relay, client):
    with Process(relay.settings, *WORKER) as worker:
        wait_until(lambda: "is ready" in worker.output, "the worker")
        sprung = relay.at_commit("recovery_attempts=(", "lose reply and refuse")
        plan = client.post("/api/v1/plans", json=QUICK).headers["location"]
        assert sprung.wait(60)
        wait_until(lambda: "lost during a commit" in worker.output, "it to give up asking", 90)
        relay.is_refusing = False
        assert client.get(plan, params={"wait": 240}).json()["status"] == "done"


def test_a_connection_has_keepalives_and_nothing_that_a_pooler_refuses(settings):
    own = with_url(settings, query={"keepalives_idle": "77"})
    with closing(Database(own)) as database, database.engine.connect() as connection:
        sent = connection.connection.driver_connection.info.get_parameters()
        assert (sent["keepalives_idle"], sent["keepalives_count"]) == ("77", "3")
        assert "options" not in sent
        limits = [connection.scalar(text("SHOW lock_timeout")) for _ in range(9)]
        assert limits == ["15s"] * 9
        assert connection.scalar(text("SELECT count(*) FROM pg_prepared_statements")) == 0


@pytest.fixture
def modest_role(settings):
    """It may create tables in `public` and `trial`, but no schema."""
    role, url = f"modest_{uuid.uuid4().hex}", settings.database_url.replace("+psycopg", "")
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute(f"CREATE ROLE {role} LOGIN PASSWORD '{role}'; CREATE SCHEMA trial")
        owner.execute(f"GRANT USAGE, CREATE ON SCHEMA public, trial TO {role}")
        yield with_url(settings, username=role, password=role)
        owner.execute(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


@pytest.mark.parametrize("schema", ["public", "trial"])
def test_a_role_that_cannot_create_a_schema_works_in_its_own(modest_role, schema, tmp_path):
    settings = with_url(modest_role, query={"options": f"-csearch_path={schema}"})
    with Server(settings) as server, server.client() as client:
        assert is_solved(client)
        tables = inspect(server.database.engine).get_table_names(schema)
    assert {"plans", "workflow_status"} <= set(tables)
    for command in ("backup", "restore"):
        assert il7(settings, command, tmp_path / "copy.sqlite").exit_code == 0


def test_released_records_are_not_hidden_by_a_search_path_that_was_ignored(settings, session):
    session.execute(text("CREATE SCHEMA trial; UPDATE alembic_version SET version_num = '0001'"))
    session.commit()
    result = il7(with_url(settings, query={"options": "-csearch_path=trial"}), "token", "list")
    assert "Take search_path out" in result.stderr


@pytest.mark.parametrize(
    "hosts",
    [
        "127.0.0.1:{down},127.0.0.1:{up}/{name}?target_session_attrs=read-write",
        "[::1]:{down},127.0.0.1:{up}/{name}",
        "/{name}?host=127.0.0.1,localhost&port={up}",
    ],
)
def test_a_url_may_name_several_hosts(database, hosts):
    url = make_url(database.settings.database_url)
    where = hosts.format(down=free_port(), up=url.port, name=url.database)
    chosen = Settings(database_url=f"postgresql://{url.username}:{url.password}@{where}")
    with closing(Database(chosen)) as several, several.engine.connect() as connection:
        assert connection.scalar(text("SELECT current_database()")) == url.database
