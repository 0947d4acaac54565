"""Backups. Each is one SQLite file, whichever database wrote it, and restores into either."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa
from sqlalchemy.exc import DatabaseError

from app.accounts.tables import PasswordLink, SignIn
from app.actor import Actor
from app.audit import trail
from app.audit.tables import AuditEntry
from app.database import Database, Session
from app.errors import InvalidInput
from app.jobs.tables import Heartbeat
from app.ops.after_restore import query_losses, restart_feeds
from app.ops.schema import migrate, revision_of
from app.ops.snapshots import copy_rows, copy_sqlite, safety_file, tables_of
from app.planning.wording import listed
from app.settings import Settings


def back_up(database: Database, actor: Actor, file: Path) -> str:
    """Write a backup atomically, and return a description of what it holds."""
    if file.exists():
        raise InvalidInput.at("file", f"{file} exists already. Give the name of a new file.")
    if not file.parent.is_dir():
        raise InvalidInput.at("file", f"There is no folder {file.parent}.")
    with database.session(actor) as session:
        trail.record(session, "database.exported", new={"file": file.name})
        session.commit()
    return _write(database, file)


def restore_from(database: Database, actor: Actor, file: Path) -> tuple[str, Path]:
    """Replace the database. Return what was restored, and where the old contents were saved.

    Each patient who loses a change gets a query, and the feeds refuse their earlier cursors.
    """
    saved = safety_file(database.settings, "before-restoring")
    with _scratch_database(saved.parent) as copy:
        shutil.copyfile(file, copy.settings.sqlite_file)
        _verify_and_migrate(copy)
        _write(database, saved)
        with copy.session(actor) as session, database.session() as replaced:
            # Cookies and links that had been spent since the backup must not come back to life.
            for table in (SignIn, PasswordLink, Heartbeat):
                session.execute(sa.delete(table))
            restart_feeds(session, replaced)
            gone = query_losses(session, replaced)
            last = sa.select(AuditEntry.hash).order_by(AuditEntry.id.desc()).limit(1)
            old = {"last_hash": replaced.scalar(last), "saved_as": saved.name}
            trail.record(session, "database.restored", old=old, new={"file": file.name})
            session.commit()
            contents = _describe(session)
            if gone:
                contents += f". Not in this backup, with their records: {listed(gone, most=20)}"
        if database.settings.database_url:
            _replace_postgres(database, copy)
        else:
            copy_sqlite(copy.settings.sqlite_file, database.settings.sqlite_file)
    return contents, saved


def _write(database: Database, file: Path) -> str:
    with _scratch_database(file.parent) as copy:
        if database.settings.database_url:
            migrate(copy)
            with database.engine.connect() as source, copy.engine.begin() as target:
                source.execution_options(isolation_level="REPEATABLE READ")
                copy_rows(source, target, tables_of(target))
        else:
            copy_sqlite(database.settings.sqlite_file, copy.settings.sqlite_file)
        with copy.session() as session:
            contents = _describe(session)
        copy.close()
        with closing(sqlite3.connect(copy.settings.sqlite_file)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")  # One file, with no log beside it.
        copy.settings.sqlite_file.replace(file)
    return contents


def _verify_and_migrate(copy: Database) -> None:
    """Refuse a backup that is damaged, altered or too new, and migrate an older one."""
    try:
        with copy.session() as session:
            is_whole = session.scalar(sa.text("PRAGMA integrity_check")) == "ok"
            is_ours = is_whole and revision_of(session) is not None
    except DatabaseError:
        is_ours = False
    if not is_ours:
        raise InvalidInput.at("file", "This file is damaged, or was not written by il7 backup.")
    copy.close()
    migrate(copy)
    with copy.session() as session:
        if broken_at := trail.verify(session).broken_at:
            raise InvalidInput.at("file", f"Its audit trail was altered, at entry {broken_at}.")


def _replace_postgres(database: Database, copy: Database) -> None:
    with copy.engine.connect() as source, database.engine.begin() as target:
        ours = {table.name for table in tables_of(source)}
        tables = [table for table in tables_of(target) if table.name in ours]
        names = ", ".join(table.name for table in tables)
        # Writers wait, and readers see the old rows until the commit. TRUNCATE would block both.
        target.exec_driver_sql(f"LOCK TABLE {names} IN EXCLUSIVE MODE")
        target.exec_driver_sql("ALTER TABLE audit_entries DISABLE TRIGGER audit_append_only")
        for table in reversed(tables):
            target.execute(table.delete())
        target.exec_driver_sql("ALTER TABLE audit_entries ENABLE TRIGGER audit_append_only")
        copy_rows(source, target, tables)
        for table in tables:
            if (key := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
                target.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))


def _describe(session: Session) -> str:
    counts = {
        table: session.scalar(sa.select(sa.func.count()).select_from(sa.table(table)))
        for table in ("studies", "patients", "plans", "audit_entries")
    }
    return ", ".join(f"{table.replace('_', ' ')} {count:,}" for table, count in counts.items())


@contextmanager
def _scratch_database(parent: Path) -> Iterator[Database]:
    """Yield a temporary database in `parent`, so that no patient data reaches a shared /tmp."""
    with (
        TemporaryDirectory(dir=parent, prefix=".il7-") as folder,
        closing(Database(Settings(data_dir=Path(folder), database_url=None))) as scratch,
    ):
        yield scratch
