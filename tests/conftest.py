"""Shared fixtures. With IL7_TEST_POSTGRES set, every database here is a PostgreSQL one."""

import datetime as dt
import gc
import os

from app.actor import SYSTEM

# Before NumPy loads. Its threads spin while they wait, and tests already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from fastapi.testclient import TestClient
from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher

from app import clock
from app.accounts import passwords, sign_ins
from app.database import Database
from app.ops.schema import migrate
from app.patients import history
from app.settings import Settings
from app.web.cookies import csrf_token
from tests.support.accounts import add_token, add_user, bearer
from tests.support.databases import copy_database, empty_database
from tests.support.processes import server_with_admin


def pytest_configure(config):
    config.addinivalue_line("markers", "database: uses a database, so it runs on both kinds")
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "settings" in item.fixturenames:
            item.add_marker("database")


def pytest_collection_finish():
    gc.freeze()  # Or each collection would walk all that has been imported.


@pytest.fixture(scope="session", autouse=True)
def _cheap_password_hashes():
    """Use Argon2 at its least cost in this process. Real servers still hash at full cost."""
    cheap = PasswordHash([Argon2Hasher(time_cost=1, memory_cost=8, parallelism=1)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passwords, "_hasher", cheap)
        yield


@pytest.fixture(scope="session")
def _migrated(tmp_path_factory):
    with empty_database(tmp_path_factory.mktemp("migrated") / "data") as settings:
        migrate(Database(settings))
        yield settings


@pytest.fixture(scope="session")
def _shared_database(tmp_path_factory):
    """One engine serves every test, because it keeps the SQL that it has compiled."""
    with empty_database(tmp_path_factory.mktemp("shared") / "data") as settings:
        yield Database(settings)


@pytest.fixture
def settings(request, tmp_path):
    """Of `database` in a test that has it, and otherwise of an empty one."""
    if "database" in request.fixturenames:
        settings = request.getfixturevalue("_shared_database").settings
        copy_database(request.getfixturevalue("_migrated"), settings)
        yield settings
    else:
        with empty_database(tmp_path / "data") as settings:
            yield settings


@pytest.fixture
def database(settings, _shared_database):
    yield _shared_database
    _shared_database.close()


@pytest.fixture
def session(database):
    with database.session(SYSTEM) as session:
        yield session


@pytest.fixture
def actor_for(session):
    """`actor_for("clinician", ["S1"])`: a new user, as services know them."""
    return lambda role, studies=(): sign_ins.actor_for_user(
        session, add_user(session, role, studies)
    )


@pytest.fixture(scope="session")
def _shared_app(tmp_path_factory):
    """Built once, because that takes longer than most tests."""
    from app.main import create_app

    settings = Settings(data_dir=tmp_path_factory.mktemp("unused"), public_url=None)
    return create_app(Database(settings))


@pytest.fixture
def app(_shared_app, database):
    _shared_app.state.database = database
    return _shared_app


@pytest.fixture
def visitor(app):
    """A client with no account and no token."""
    return TestClient(app, base_url="http://localhost")


@pytest.fixture
def client_for(app, session):
    """`client_for("monitor", ["S1"])`: a client with a token; by default, one for all studies."""

    def client_for(role, studies=None):
        headers = bearer(add_token(session, role, studies))
        return TestClient(app, base_url="http://localhost", headers=headers)

    return client_for


@pytest.fixture
def client(client_for):
    return client_for("clinician")


@pytest.fixture
def signed_in(app, session):
    """`signed_in("clinician", ["S1"])`: a new user's cookie, with the CSRF header on each call."""

    def signed_in(role, studies=()):
        user = add_user(session, role, studies)
        secret = sign_ins.start(session, user, "127.0.0.1")
        headers = {"X-CSRF-Token": csrf_token(secret)}
        client = TestClient(app, base_url="http://localhost", headers=headers)
        client.cookies.set("il7_session", secret, domain="localhost.local")
        client.user = user
        return client

    return signed_in


@pytest.fixture
def travel(monkeypatch):
    """`travel("2027-01-04")` or `travel(minutes=31)`: stop this process's clock at that time."""

    def travel(to=None, **later):
        start = dt.datetime.fromisoformat(f"{to}T12:00Z") if to else clock.now()
        monkeypatch.setattr(clock, "now", lambda: start + dt.timedelta(**later))

    return travel


@pytest.fixture
def no_simulation(monkeypatch):
    """Make patients' plans without their simulated runs, for tests that need only the advice."""
    monkeypatch.setattr(history, "RUNS", 0)


@pytest.fixture(scope="module")
def live_server(tmp_path_factory):
    """A real server. It is stopped after its tests, since even an idle worker uses CPU."""
    with server_with_admin(tmp_path_factory.mktemp("live")) as server:
        yield server
