import csv
import datetime as dt
import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select, text
from sqlalchemy.exc import DatabaseError

from app.accounts.tables import Membership
from app.audit import trail
from app.audit.tables import AuditEntry
from tests.support.commands import il7


def note(session, *actions, **details):
    for action in actions:
        trail.record(session, action, **details)


def actions(session):
    return list(session.scalars(select(AuditEntry.action).order_by(AuditEntry.id)))


def tamper(session, statement):
    """As the database's owner could."""
    if session.get_bind().dialect.name == "sqlite":
        session.execute(text("DROP TRIGGER audit_no_update"))
        session.execute(text("DROP TRIGGER audit_no_delete"))
    else:
        session.execute(text("DROP TRIGGER audit_append_only ON audit_entries"))
    session.execute(text(statement))
    session.commit()


def test_an_entry_is_stored_only_if_its_change_is(session):
    note(session, "rolled.back")
    session.rollback()
    note(session, "never.committed")
    session.close()
    note(session, "change.failed")
    session.add(Membership(holder="user:1", study=None))
    with pytest.raises(DatabaseError), pytest.warns(match="primary key"):
        session.commit()
    session.rollback()
    note(session, "change.kept")
    session.commit()
    session.commit()
    assert actions(session) == ["change.kept"]


def test_a_change_is_stored_only_if_its_entry_is(session):
    session.add(Membership(holder="user:1", study="S1"))
    note(session, None)
    with pytest.raises(DatabaseError):
        session.commit()
    session.rollback()
    assert session.scalars(select(Membership)).all() == []


def test_a_savepoint_takes_its_entries_with_it(session):
    note(session, "before")
    with session.begin_nested():
        note(session, "released")
    undone = session.begin_nested()
    note(session, "undone")
    undone.rollback()
    session.commit()
    assert actions(session) == ["before", "released"]


def test_writers_at_the_same_time_make_one_chain(database, session):
    def write(_):
        with database.session() as own:
            note(own, "first", "second")
            own.commit()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, range(30)))
    verdict = trail.verify(session)
    assert (verdict.entries, verdict.broken_at) == (60, None)
    assert actions(session) == ["first", "second"] * 30


def test_the_chain_runs_across_batches(session, monkeypatch):
    monkeypatch.setattr(trail, "_BATCH", 2)
    note(session, *"abcde", new={"date": dt.date(2027, 1, 4), "label": "µ 患者"})
    session.commit()
    assert trail.verify(session).entries == 5


def test_the_database_refuses_to_alter_the_trail(session):
    note(session, "kept")
    session.commit()
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    for statement in (
        "UPDATE audit_entries SET action = 'other'",
        "DELETE FROM audit_entries",
        "REPLACE INTO audit_entries SELECT * FROM audit_entries"
        if is_sqlite
        else "TRUNCATE audit_entries",
    ):
        with pytest.raises(DatabaseError, match="append-only"):
            session.execute(text(statement))
        session.rollback()
    assert actions(session) == ["kept"]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE audit_entries SET reason = 'other' WHERE id = 2",
        "UPDATE audit_entries SET at = '2020-01-01 00:00:00.000000' WHERE id = 2",
        "DELETE FROM audit_entries WHERE id = 2",
    ],
)
def test_verify_names_the_first_altered_entry(settings, session, statement):
    note(session, "a", "b", "c")
    session.commit()
    assert il7(settings, "audit", "verify").exit_code == 0
    tamper(session, statement)
    result = il7(settings, "audit", "verify")
    assert result.exit_code == 1
    assert "entry 2 does not fit" in result.stderr


def test_an_anchor_shows_that_the_end_was_cut_off(settings, session):
    note(session, "a", "b")
    session.commit()
    anchor = il7(settings, "audit", "verify").stdout.split()[-1]
    assert il7(settings, "audit", "verify", "--anchor", anchor).exit_code == 0
    tamper(session, "DELETE FROM audit_entries WHERE id = 2")
    assert "cut short" in il7(settings, "audit", "verify", "--anchor", anchor).stderr


@pytest.fixture
def two_studies(session):
    change = {"old": {"weight_kg": 70}, "new": {"weight_kg": 72}, "reason": "=1+1 <b>"}
    note(session, "patient.changed", study="S1", subject_id="001", **change)
    note(session, "patient.created", study="S1", subject_id="1")
    note(session, "plan.exported", study="S2", subject_id="001")
    note(session, "user.created")
    session.commit()


@pytest.mark.usefixtures("two_studies")
def test_people_read_their_studies_and_their_own_sign_ins(signed_in, client_for):
    def seen(client, query=""):
        return [e["action"] for e in client.get(f"/api/v1/audit?{query}").json()["items"]]

    monitor = signed_in("monitor", ["S1"])
    assert seen(monitor) == ["user.signed_in", "patient.created", "patient.changed"]
    assert seen(monitor, "subject_id=001") == ["patient.changed"]
    assert seen(client_for("monitor")) == ["plan.exported", "patient.created", "patient.changed"]
    assert "user.created" in seen(signed_in("admin"))
    for url in ("/api/v1/audit", "/audit", "/audit.csv"):
        assert monitor.get(f"{url}?study=S2").status_code == 404


@pytest.mark.usefixtures("two_studies")
def test_a_patients_trail_is_shown_and_exported_as_text(signed_in):
    monitor = signed_in("monitor", ["S1"])
    page = monitor.get("/audit?study=S1&subject=001").text
    assert "became</span> 72" in page
    assert "=1+1 &lt;b&gt;" in page
    assert "Patient created" not in page

    rows = list(csv.DictReader(io.StringIO(monitor.get("/audit.csv?study=S1&subject=001").text)))
    assert [row["action"] for row in rows] == ["patient.changed", "audit.exported"]
    assert (rows[0]["old"], rows[0]["reason"]) == ('{"weight_kg":70}', "'=1+1 <b>")
    assert rows[0]["at"].endswith("+00:00")
