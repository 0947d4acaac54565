import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from pathlib import Path
from threading import Event

import pytest

from app import database as database_module
from app.accounts.tables import Membership
from app.database import Database
from app.settings import Settings
from tests.support.commands import il7
from tests.support.processes import Server, wait_until
from tests.support.sites import add_sites
from tests.support.study import SUBJECT, filled_study


def codes(client):
    return {study["code"] for study in client.get("/api/v1/studies?limit=500").json()["items"]}


def add_study(client, code):
    client.post("/api/v1/studies", json={"code": code, "name": code}).raise_for_status()


def alter(file, script):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(script)


def test_a_round_trip_while_serving(settings, tmp_path):
    file = tmp_path / "backup.sqlite"
    with Server(settings, "--workers", 0) as server, server.client("admin") as client:
        with server.database.session() as session:
            plan = f"/api/v1/plans/{filled_study(client, session).plan_id}"
        patient = f"/api/v1/studies/S1/patients/{SUBJECT}"
        before = [client.get(url).json() for url in (plan, patient)]

        stop, written = Event(), []

        def keep_writing():
            for number in count():
                if stop.wait(0.01) or number == 400:
                    return
                add_study(client, f"W{number}")
                written.append(f"W{number}")

        with ThreadPoolExecutor() as pool:
            writer = pool.submit(keep_writing)
            accepted = set(wait_until(lambda: list(written), "a write"))
            backup = il7(settings, "backup", file)
            stop.set()
            writer.result()
        assert backup.exit_code == 0, backup.stderr
        assert file.stat().st_mode & 0o777 == 0o600
        add_study(client, "LATER")

        restored = il7(settings, "restore", file)
        assert [client.get(url).json() for url in (plan, patient)] == before
        assert accepted <= codes(client)
        assert "LATER" not in codes(client)
        assert client.get("/api/v1/audit").json()["items"][0]["action"] == "database.restored"
        state = {"day": 1, "slot": 1, "cd4": 340}
        assert client.post(f"{plan}/decision", json=state).status_code == 200

        il7(settings, "restore", Path(restored.stdout.split()[-1]))
        assert "LATER" in codes(client)
        add_study(client, "AFTER")
        assert il7(settings, "audit", "verify").exit_code == 0


def test_a_backup_restores_into_a_new_installation_without_its_sign_ins(
    app, settings, signed_in, client, tmp_path
):
    browser, elsewhere = signed_in("admin"), Settings(data_dir=tmp_path / "new", database_url=None)
    add_study(client, "S1")
    il7(settings, "backup", tmp_path / "backup")
    assert "studies 1" in il7(elsewhere, "restore", tmp_path / "backup").stdout
    with closing(Database(elsewhere)) as app.state.database:
        assert codes(client) == {"S1"}
        assert browser.get("/api/v1/studies").status_code == 401


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write_text("subject,date,cd4\n" * 99), "not written by il7 backup"),
        (lambda file: file.write_bytes(b""), "not written by il7 backup"),
        (lambda file: file.write_bytes(file.read_bytes()[:20_000]), "damaged"),
        (lambda file: alter(file, "UPDATE alembic_version SET version_num = '9999'"), "newer"),
        (
            lambda file: alter(
                file, "DROP TRIGGER audit_no_update; UPDATE audit_entries SET actor = ''"
            ),
            "altered, at entry 1",
        ),
    ],
)
def test_an_unsound_backup_is_refused_and_nothing_changes(
    settings, client, tmp_path, spoil, message
):
    file = tmp_path / "backup"
    il7(settings, "backup", file)
    spoil(file)
    add_study(client, "KEPT")
    assert message in il7(settings, "restore", file).stderr
    assert codes(client) == {"KEPT"}


def test_a_restore_gives_up_on_a_locked_database(settings, session, tmp_path, monkeypatch):
    il7(settings, "backup", tmp_path / "backup")
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.05)
    monkeypatch.setattr("app.ops.snapshots.LOCK_WAIT_SECONDS", 0.05)
    session.add(Membership(holder="user:1", study="S1"))
    session.flush()
    result = il7(settings, "restore", tmp_path / "backup")
    assert result.exit_code == 1
    assert "lock" in result.stderr


def test_a_backup_overwrites_nothing(settings, tmp_path):
    file = tmp_path / "notes.txt"
    file.write_text("mine")
    assert "exists already" in il7(settings, "backup", file).stderr
    assert file.read_text() == "mine"
    assert "no folder" in il7(settings, "backup", tmp_path / "absent" / "backup").stderr


def test_a_backup_holds_sites_and_who_is_at_which(settings, client, client_for, tmp_path):
    add_study(client, "S1")
    add_sites(client)
    home, patient = client_for("clinician", ["S1/HOME"]), "/api/v1/studies/S1/patients/001"
    home.put(patient, json={}).raise_for_status()
    client.put(patient, json={"site": "AWAY"}).raise_for_status()
    assert il7(settings, "backup", tmp_path / "backup.sqlite").exit_code == 0
    client.put(patient, json={"site": "HOME"}).raise_for_status()

    assert il7(settings, "restore", tmp_path / "backup.sqlite").exit_code == 0
    assert client.get(patient).json()["site"] == "AWAY"
    assert home.get(patient).status_code == 404
    assert [site["code"] for site in home.get("/api/v1/studies/S1/sites").json()["items"]] == [
        "HOME"
    ]
    client.put(patient, json={"site": "HOME"}).raise_for_status()
