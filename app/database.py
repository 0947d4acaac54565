"""Connections that behave alike on SQLite and PostgreSQL.

On both, a read sees all that is committed and blocks nobody. SQLite takes its write lock at a
transaction's first write, so a writer waits its turn and never fails on a stale snapshot. Code
that reads and then writes on the strength of it takes `lock` first, or uses a version column.
"""

import datetime as dt
import json
import sqlite3
import time
import zlib
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, Session, sessionmaker

from app.settings import Settings

LOCK_WAIT_SECONDS = 15.0

_ENGINE_OPTIONS: dict[str, Any] = {
    # Parameters are patient data, and errors get logged.
    "hide_parameters": True,
    "json_serializer": partial(json.dumps, separators=(",", ":"), allow_nan=False),
}


class UtcDateTime(sa.TypeDecorator[dt.datetime]):
    """Aware in Python, UTC in the database: SQLite has no time zones."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: dt.datetime | None, _: sa.Dialect) -> dt.datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("A stored time needs a time zone.")
        return value.astimezone(dt.UTC).replace(tzinfo=None)

    def process_result_value(self, value: dt.datetime | None, _: sa.Dialect) -> dt.datetime | None:
        return value and value.replace(tzinfo=dt.UTC)


class Base(DeclarativeBase):
    metadata = sa.MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        dt.datetime: UtcDateTime,
        float: sa.Double,
        dict[str, Any]: sa.JSON(none_as_null=True),
        list[str]: sa.JSON(none_as_null=True),
    }


class Database:
    """Connects on first use."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        if settings.database_url:
            self.engine = _postgres_engine(settings.database_url)
        else:
            self.engine = _sqlite_engine(settings.sqlite_file)
        self.session = sessionmaker(self.engine, expire_on_commit=False)

    def close(self) -> None:
        self.engine.dispose()


def lock(session: Session, name: str) -> None:
    """Keep out everyone else who locks `name`, until this transaction ends."""
    connection = session.connection()
    if connection.dialect.name == "sqlite":
        _begin_writing(connection)
    else:
        key = zlib.crc32(name.encode())
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.cast(key, sa.BigInteger))))


def create_sqlite_file(file: Path) -> None:
    """If it is not there: readable by its owner alone, and in WAL mode."""
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not file.exists():  # Closing a second descriptor would drop this process's SQLite locks.
        file.touch(mode=0o600)
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            with closing(sqlite3.connect(file, timeout=LOCK_WAIT_SECONDS)) as connection:
                connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # When two processes switch a new file at once, one is refused without a wait.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _sqlite_engine(file: Path) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(file)),
        connect_args={"timeout": LOCK_WAIT_SECONDS, "isolation_level": "IMMEDIATE"},
        pool_size=10,
        max_overflow=-1,
        **_ENGINE_OPTIONS,
    )
    sa.event.listen(engine, "connect", _configure_sqlite)
    # The driver begins no transaction for a savepoint, whose release would then commit.
    sa.event.listen(engine, "savepoint", lambda connection, _name: _begin_writing(connection))
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    # A commit is on the disk before it is acknowledged, so it survives a power cut too.
    connection.execute("PRAGMA synchronous = FULL")


def _begin_writing(connection: sa.Connection) -> None:
    if not connection.connection.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def _postgres_engine(url: str) -> sa.Engine:
    return sa.create_engine(
        url,
        connect_args={
            "connect_timeout": 5,
            "options": f"-c lock_timeout={round(LOCK_WAIT_SECONDS * 1000)}",
        },
        pool_size=5,
        max_overflow=20,
        pool_timeout=LOCK_WAIT_SECONDS,
        pool_pre_ping=True,
        **_ENGINE_OPTIONS,
    )
