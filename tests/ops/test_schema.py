import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, text

from app.database import Base
from app.ops import schema
from app.settings import MIGRATIONS_DIR
from tests.support.commands import il7
from tests.support.processes import run_il7

NEXT_MIGRATION = """
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9000", "{head}"
def upgrade():
    op.create_table("added", sa.Column("id", sa.Integer, primary_key=True))
    {then}
"""


@pytest.fixture
def next_version(session, tmp_path, monkeypatch):
    def next_version(then="pass"):
        folder = shutil.copytree(MIGRATIONS_DIR, tmp_path / "migrations")
        script = NEXT_MIGRATION.format(head=schema.revision_of(session), then=then)
        (folder / "versions" / "9000_next.py").write_text(script)
        monkeypatch.setattr(schema, "MIGRATIONS_DIR", folder)
        session.close()

    return next_version


@pytest.mark.usefixtures("app")  # It imports every table.
def test_the_migrations_build_what_the_models_describe(session):
    assert compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []


def test_many_may_start_at_once_on_an_empty_database(settings):
    def start(_):
        return run_il7(settings, "token", "create", "--name", "x", "--role", "admin")

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(start, range(3)))
    assert [result.stderr for result in results] == [""] * 3
    assert "Entries: 3" in il7(settings, "audit", "verify").stdout


def test_an_upgrade_first_saves_the_sqlite_file(database, next_version):
    next_version()
    schema.migrate(database)
    assert inspect(database.engine).has_table("added")
    if not database.settings.database_url:
        [saved] = (database.settings.data_dir / "backups").iterdir()
        with closing(sqlite3.connect(saved)) as connection:
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        assert "audit_entries" in tables
        assert "added" not in tables


def test_a_failed_upgrade_changes_nothing(database, next_version):
    next_version(then="1 / 0")
    with pytest.raises(ZeroDivisionError):
        schema.migrate(database)
    assert not inspect(database.engine).has_table("added")


def test_a_newer_schema_is_refused(settings, session):
    session.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    session.commit()
    result = il7(settings, "token", "list")
    assert result.exit_code == 1
    assert "from a newer IL-7 Planner" in result.stderr
