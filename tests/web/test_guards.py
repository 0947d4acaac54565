import logging
import sqlite3
from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import event

from app import database as database_module
from app.accounts import users
from app.database import Database, lock
from app.main import create_app
from app.ops.logs import Formatter
from tests.support.accounts import add_token, bearer
from tests.support.forms import post_form

STUDY = {"code": "S1", "name": "One"}
MEGABYTE = 2**20


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8000", 200),
        ("127.0.0.1", 200),
        ("[::1]:8000", 200),
        ("rebound.invalid", 400),
        ("localhost.invalid", 400),
        ("[", 400),
    ],
)
def test_only_our_own_host_names_are_served(visitor, host, status):
    assert visitor.get("/sign-in", headers={"Host": host}).status_code == status


def test_monitors_may_use_an_internal_name(client, visitor):
    internal = {"Host": "il7-web.internal:8000"}
    assert visitor.get("/healthz", headers=internal).status_code == 200
    assert client.get("/metrics", headers=internal).status_code == 200
    assert visitor.get("/metrics", headers=internal).status_code == 401


def test_behind_tls_the_public_name_is_served_with_secure_cookies(database, session):
    public = database.settings.model_copy(update={"public_url": "https://il7.test"})
    with closing(Database(public)) as same:
        browser = TestClient(create_app(same), base_url="https://il7.test")
        link, phrase = users.first_administrator_link(session), "a long enough phrase"
        answer = post_form(browser, link, username="admin", password=phrase, again=phrase)
        assert browser.get("/admin").headers["strict-transport-security"].startswith("max-age=")
    cookie = answer.headers.get_list("set-cookie")[-1]
    assert cookie.startswith("__Host-il7_session=")
    assert "Secure" in cookie


def test_static_files_are_open_and_revalidated(visitor):
    answer = visitor.get("/static/favicon.svg", follow_redirects=False)
    assert (answer.status_code, answer.headers["cache-control"]) == (200, "no-cache")


def test_a_csrf_token_works_only_for_its_own_cookie_and_site(signed_in):
    mine, theirs = signed_in("clinician"), signed_in("clinician")
    for headers in (
        {"X-CSRF-Token": theirs.headers["X-CSRF-Token"]},
        {"Sec-Fetch-Site": "same-site"},
    ):
        problem(mine.post("/api/v1/studies", json=STUDY, headers=headers), 403)
    assert mine.post("/api/v1/studies", json=STUDY).status_code == 201


def test_signing_in_needs_a_csrf_token_too(visitor):
    assert visitor.post("/sign-in", data={"username": "a", "password": "b"}).status_code == 403


def test_a_bad_token_does_not_fall_back_on_the_cookie(signed_in):
    answer = signed_in("admin").post("/api/v1/studies", json=STUDY, headers=bearer("il7_wrong"))
    assert "unknown, expired or revoked" in problem(answer, 401)["detail"]
    assert answer.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_body_past_a_megabyte_is_refused(client, is_chunked):
    def post(size):
        body = b'{"code": "S1", "name": "One"}'.ljust(size)
        content = iter([body]) if is_chunked else body
        return client.post(
            "/api/v1/studies", content=content, headers={"Content-Type": "application/json"}
        )

    assert "at most 1 MB" in problem(post(MEGABYTE + 1), 413)["detail"]
    assert post(MEGABYTE).status_code == 201


def test_only_an_import_may_be_larger(client):
    file = {"file": ("counts.csv", b" " * 2 * MEGABYTE)}
    problem(client.post("/api/v1/studies", files=file), 413)
    problem(client.post("/api/v1/studies/S1/imports", files=file), 404)
    declared = {"Content-Length": str(51 * MEGABYTE)}
    answer = client.post("/api/v1/studies/S1/imports", files=file, headers=declared)
    assert "at most 50 MB" in problem(answer, 413)["detail"]


@pytest.mark.parametrize(
    ("content", "media_type", "field", "message"),
    [
        ('{"code": ', "application/json", "request", "not valid JSON"),
        ('{"code": "S1"}', "application/x-www-form-urlencoded", "request", "Content-Type"),
        ('{"code": "S1"}', "application/json", "name", "required"),
        ('{"code": "S1", "name": "\\ud800"}', "application/json", "name", "unicode"),
    ],
)
def test_a_bad_body_gets_a_problem_that_names_the_field(
    client, content, media_type, field, message
):
    answer = client.post("/api/v1/studies", content=content, headers={"Content-Type": media_type})
    [error] = problem(answer, 422)["errors"]
    assert error["field"] == field
    assert message in error["message"]


def test_wrong_addresses_get_problems_but_a_person_gets_a_page(client):
    problem(client.get("/api/v1/nothing"), 404)
    problem(client.get("/api/v1/studies/a%00b"), 400)
    assert problem(client.get("/api/v1/audit?limit=501"), 422)["errors"][0]["field"] == "limit"
    problem(client.delete("/api/v1/audit"), 405)
    followed_link = client.get("/api/v1/nothing", headers={"Sec-Fetch-Mode": "navigate"})
    assert "<h1>We could not find that</h1>" in followed_link.text


@pytest.fixture
def impatient(app, database, session, monkeypatch):
    """A client whose server waits only a moment for a lock."""
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.05)
    headers = bearer(add_token(session, "clinician"))
    with closing(Database(database.settings)) as app.state.database:
        yield TestClient(app, base_url="http://localhost", headers=headers)


def test_a_locked_database_gives_503_and_can_still_be_read(impatient, session):
    lock(session, "audit trail")
    answer = impatient.post("/api/v1/studies", json=STUDY)
    assert "locked" in problem(answer, 503)["detail"]
    assert answer.headers["retry-after"] == "10"
    assert impatient.get("/api/v1/studies").json()["items"] == []
    session.rollback()
    assert impatient.post("/api/v1/studies", json=STUDY).status_code == 201


def test_a_full_disk_gives_503_and_loses_nothing_accepted(client, database, request):
    if database.settings.database_url:
        fill = """CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            RAISE disk_full USING MESSAGE = 'could not extend file'; END $$;
            CREATE TRIGGER full_disk BEFORE INSERT ON audit_entries FOR EACH ROW
            WHEN (NEW.id > 3) EXECUTE FUNCTION full_disk()"""
        with database.engine.begin() as connection:
            connection.exec_driver_sql(fill)
    else:

        @event.listens_for(database.engine, "checkout")
        def forbid_growth(connection: sqlite3.Connection, *_):
            connection.execute("PRAGMA max_page_count = 1")

        request.addfinalizer(lambda: event.remove(database.engine, "checkout", forbid_growth))

    accepted = 0
    while (
        answer := client.post("/api/v1/studies", json=STUDY | {"code": f"S{accepted}"})
    ).is_success:
        accepted += 1
        assert accepted < 100
    assert "disk is full" in problem(answer, 503)["detail"]
    assert client.get("/api/v1/studies").json()["total"] == accepted


def test_a_database_out_of_reach_fails_the_readiness_check(app, visitor, settings, tmp_path):
    assert visitor.get("/healthz").json() == {"status": "ok", "workers": 0}
    absent = {"data_dir": tmp_path / "absent"}
    if settings.database_url:
        absent["database_url"] = f"{settings.database_url}_absent"
    app.state.database = Database(settings.model_copy(update=absent))
    problem(visitor.get("/healthz"), 503)
    problem(visitor.get("/api/v1/studies", headers=bearer("any")), 503)


def test_logs_and_metrics_hold_nothing_about_a_patient(client, caplog, monkeypatch):
    subject = "ZX-" + "4711"

    def fail(*_):
        raise ValueError(f"{subject} has a CD4 count of {340 + 7.25}")

    caplog.handler.setFormatter(Formatter())
    caplog.set_level(logging.INFO, "app")
    client.post("/api/v1/studies", json=STUDY)
    client.put(
        f"/api/v1/studies/S1/patients/{subject}", json={"parameters": {"lambda": 2.5, "rho": 2}}
    )
    client.get(f"/nothing/{subject}")
    monkeypatch.setattr("app.audit.reading.list_events", fail)
    crash = problem(client.get(f"/api/v1/audit?subject_id={subject}"), 500)
    metrics = client.get("/metrics").text

    assert "PUT put_patient 201" in caplog.text
    assert "ValueError\n  File" in caplog.text
    assert 'il7_requests_total{route="list_audit_events",status="500"}' in metrics
    assert 'il7_plans{status="queued"} 1.0' in metrics
    for secret in (subject, "347.25"):
        assert secret not in caplog.text + metrics + crash["detail"]


def test_the_api_reference_shows_every_route_with_examples_and_loads_nothing_else(client):
    page, document = client.get("/docs").text, client.get("/openapi.json").json()
    for path, operations in document["paths"].items():
        for method in operations:
            assert f"<code>{method.upper()} {path}</code>" in page
    assert "&#34;lambda&#34;: 2.55" in page
    assert (
        page.index("<h2>Studies</h2>")
        < page.index("<h2>Patients</h2>")
        < page.index("Audit trail</h2>")
    )
    assert 'src="http' not in page
    assert "HTTPValidationError" not in str(document)
