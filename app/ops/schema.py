"""Bring the database to this version's schema."""

import importlib
from pathlib import Path

from app.database import Base, Database, lock


def migrate(database: Database) -> None:
    for file in Path(__file__).parents[1].rglob("tables.py"):
        importlib.import_module(".".join(file.relative_to(Path(__file__).parents[2]).parts)[:-3])
    if not database.settings.database_url:
        database.settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with database.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with database.session() as session:
        lock(session, "schema")
        Base.metadata.create_all(session.connection())
        session.commit()
