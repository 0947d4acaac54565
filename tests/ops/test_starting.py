import datetime as dt
import os
import re
import signal
import socket
import sqlite3

import httpx
import pytest
from sqlalchemy.exc import StatementError

from app.cli.common import open_database
from app.jobs.tables import Heartbeat
from app.ops import logs
from app.settings import Settings
from tests.support.commands import il7
from tests.support.forms import post_form
from tests.support.processes import Server, run_il7


def links_in(server):
    return re.findall(r"http\S+/sign-in/\S+", server.output)


def test_the_link_is_printed_at_each_start_until_it_is_used(settings):
    with Server(settings, "--workers", 0) as server:
        assert f"IL-7 Planner is at {server.url}\n" in server.output
        server.kill()
        server.start()
        _, link = links_in(server)
        with httpx.Client(trust_env=False) as browser:
            fields = {"username": "admin", "password": server.password, "again": server.password}
            assert post_form(browser, link, **fields).status_code == 303
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
        server.start()
        assert len(links_in(server)) == 2
        assert server.output.count(link.rpartition("/")[2]) == 1


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_il7(Settings(data_dir=tmp_path, database_url=None), "serve", "--port", port)
    assert result.returncode == 1
    assert f"Cannot listen on 127.0.0.1 port {port}" in result.stderr


@pytest.mark.parametrize(
    ("name", "value"),
    [("database_url", "mysql://user:hidden@localhost/il7"), ("public_url", "il7.test/planner")],
)
def test_a_bad_setting_is_named_and_not_echoed(tmp_path, name, value):
    result = il7(Settings(data_dir=tmp_path).model_copy(update={name: value}), "token", "list")
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: IL7_{name.upper()}: Give")
    assert value not in result.stderr


def test_a_data_folder_that_cannot_be_used_is_named(tmp_path):
    settings = Settings(data_dir=tmp_path, database_url=None)
    settings.sqlite_file.write_text("Not a database. " * 99)
    assert "cannot be used: file is not a database" in il7(settings, "token", "list").stderr
    inside_a_file = Settings(data_dir=settings.sqlite_file / "data", database_url=None)
    assert "Not a directory" in il7(inside_a_file, "token", "list").stderr


def test_a_new_data_folder_is_private(tmp_path):
    settings = Settings(data_dir=tmp_path / "new", database_url=None)
    il7(settings, "token", "list")
    modes = [path.stat().st_mode & 0o777 for path in (settings.data_dir, settings.sqlite_file)]
    assert modes == [0o700, 0o600]


def test_times_come_back_in_utc_and_need_a_zone(session):
    session.add(Heartbeat(worker_id="w", at=dt.datetime.fromisoformat("2027-01-04T00:30+01:00")))
    session.commit()
    session.expire_all()
    assert session.get(Heartbeat, "w").at.isoformat() == "2027-01-03T23:30:00+00:00"
    session.add(Heartbeat(worker_id="x", at=dt.datetime.fromisoformat("2027-01-04T00:30")))
    with pytest.raises(StatementError, match="needs a time zone"):
        session.commit()


@pytest.mark.parametrize("command", [("worker",), ("serve", "--port", 0)])
def test_an_old_sqlite_is_refused_with_the_mend_but_can_be_backed_up(
    tmp_path, monkeypatch, command
):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(logs, "configure", lambda: None)
    settings = Settings(data_dir=tmp_path, database_url=None)
    result = il7(settings, *command)
    assert result.exit_code == 1
    assert "needs 3.35 or later" in result.stderr
    assert il7(settings, "backup", tmp_path / "copy.sqlite").exit_code == 0


def test_a_read_only_install_keeps_its_kernels_in_the_data_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"IL7_DATA_DIR": str(tmp_path)})
    monkeypatch.setattr(
        os, "access", lambda _, mode: mode != os.W_OK
    )  # Permissions would not stop root.
    with open_database():
        assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path / "kernels")


def test_a_folder_that_looks_like_a_url_works_and_head_has_no_body(tmp_path):
    settings = Settings(data_dir=tmp_path / "my%20data?", database_url=None, public_url=None)
    request = {"parameters": {"lambda": 2.55, "rho": 2.06}, "simulation": {"runs": 0}}
    with Server(settings) as server, server.client() as client:
        head = client.head("/healthz")
        assert (head.status_code, head.content) == (200, b"")
        plan = client.post("/api/v1/plans", json=request).headers["location"]
        assert client.get(plan, params={"wait": 240}).json()["status"] == "done"
    assert list(tmp_path.iterdir()) == [settings.data_dir]
