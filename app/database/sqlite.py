"""SQLite files, and connections to them."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa


def create_file(file: Path, lock_wait_seconds: float) -> None:
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not file.exists():  # Closing a second descriptor would drop this process's SQLite locks.
        file.touch(mode=0o600)
    deadline = time.monotonic() + lock_wait_seconds
    while True:
        try:
            with closing(sqlite3.connect(file, timeout=lock_wait_seconds)) as connection:
                connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # When two processes switch a new file at once, one is refused without a wait.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def create_engine(file: Path, lock_wait_seconds: float, **options: Any) -> sa.Engine:
    engine = sa.create_engine(
        # Not from text, where a `%` or `?` in a folder's name would be read as part of a URL.
        sa.URL.create("sqlite", database=str(file)),
        connect_args={"timeout": lock_wait_seconds, "isolation_level": "IMMEDIATE"},
        pool_size=10,
        max_overflow=-1,
        **options,
    )
    sa.event.listen(engine, "connect", _configure)
    # The driver begins no transaction for a savepoint, whose release would then commit.
    sa.event.listen(engine, "savepoint", lambda connection, _name: begin_writing(connection))
    return engine


def begin_writing(connection: sa.Connection) -> None:
    if not connection.connection.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    # A commit is on the disk before it is acknowledged, so it survives a power cut too.
    connection.execute("PRAGMA synchronous = FULL")
