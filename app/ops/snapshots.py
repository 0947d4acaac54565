"""Consistent copies of a database that is in use."""

import secrets
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from app import clock
from app.database import LOCK_WAIT_SECONDS
from app.errors import Unavailable
from app.settings import Settings

_BATCH = 200


def safety_file(settings: Settings, occasion: str) -> Path:
    folder = settings.data_dir / "backups"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder / f"{clock.now():%Y-%m-%dT%H%M%SZ}-{occasion}-{secrets.token_hex(2)}.sqlite"


def copy_sqlite(source: Path, target: Path) -> None:
    """Copy a SQLite database in one transaction on each side, so that either may be in use."""

    def give_up_if_locked(status: int, _remaining: int, _total: int) -> None:
        if status == sqlite3.SQLITE_BUSY:  # The driver would try again for ever.
            raise Unavailable("The database is locked by other work. Try again shortly.")

    if not target.exists():
        target.touch(mode=0o600)
    with (
        closing(sqlite3.connect(source, timeout=LOCK_WAIT_SECONDS)) as reading,
        closing(sqlite3.connect(target, timeout=LOCK_WAIT_SECONDS)) as writing,
    ):
        reading.backup(writing, progress=give_up_if_locked)


def tables_of(connection: sa.Connection) -> list[sa.Table]:
    """Reflect the tables, parents first, with plain types so that a copy changes no value."""
    metadata = sa.MetaData()

    @sa.event.listens_for(metadata, "column_reflect")
    def keep_null_apart_from_json_null(_inspector: Any, _table: Any, column: Any) -> None:
        if isinstance(column["type"], sa.JSON):
            column["type"] = sa.JSON(none_as_null=True)

    metadata.reflect(connection)
    return [table for table in metadata.sorted_tables if table.name != "alembic_version"]


def copy_rows(source: sa.Connection, target: sa.Connection, tables: list[sa.Table]) -> None:
    """Copy rows between databases of either kind, in key order since some refer to earlier ones."""
    theirs = {table.name: table for table in tables_of(source)}
    for table in tables:
        original = theirs[table.name]
        query = original.select().order_by(*original.primary_key)
        for rows in source.execute(query.execution_options(yield_per=_BATCH)).partitions():
            target.execute(table.insert(), [row._asdict() for row in rows])
