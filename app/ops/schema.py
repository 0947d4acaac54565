"""Bring a database to this version's schema."""

import logging

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text

from app.database import Database, Session, create_sqlite_file, lock
from app.errors import Conflict
from app.ops.snapshots import copy_sqlite, safety_file
from app.settings import MIGRATIONS_DIR

log = logging.getLogger(__name__)


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS_DIR).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Migrate all or nothing. It is safe when several processes start at once."""
    settings, config = database.settings, alembic_config()
    is_sqlite = settings.database_url is None
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    if is_sqlite:
        create_sqlite_file(settings.sqlite_file)
    with database.session() as session:
        if revision_of(session) == known[0]:
            return
        if is_sqlite:  # It alters a table by dropping and remaking it.
            session.connection().exec_driver_sql("PRAGMA foreign_keys = OFF")
        lock(session, "schema")
        found = revision_of(session)
        if found is not None and found not in known:
            raise Conflict(
                f"This database has schema {found}, from a newer IL-7 Planner. This version knows "
                f"schemas up to {known[0]}, so it changed nothing. Upgrade the program."
            )
        if found is None and not is_sqlite:
            _require_none_in_public(session)
        if is_sqlite and found in known[1:]:
            saved = safety_file(settings, f"before-migrating-{found}")
            copy_sqlite(settings.sqlite_file, saved)
            log.info("Migrating from schema %s, which is saved in %s", found, saved)
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "head")
        session.commit()
    database.close()  # No connection is kept with its foreign keys off.


def _require_none_in_public(session: Session) -> None:
    """Refuse a search_path that would hide the records of schema 0001, which ignored it."""
    own_tables = text(
        "SELECT count(*) FROM pg_tables WHERE schemaname = 'public' AND tableowner = current_user "
        "AND tablename IN ('alembic_version', 'value_functions')"
    )
    if session.scalar(own_tables) == 2:
        options = {"version_table_schema": "public"}
        context = MigrationContext.configure(session.connection(), opts=options)
        if context.get_current_revision() == "0001":
            raise Conflict(
                "This database has IL-7 Planner's records in the schema public, but its "
                "search_path leads elsewhere. Take search_path out of IL7_DATABASE_URL."
            )


def revision_of(session: Session) -> str | None:
    return MigrationContext.configure(session.connection()).get_current_revision()
