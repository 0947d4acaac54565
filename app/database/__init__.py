"""Connections that behave alike on SQLite and PostgreSQL.

On both, a read sees all that is committed and blocks nobody. SQLite takes its write lock at a
transaction's first write, so a writer waits its turn and never fails on a stale snapshot. Code
that reads and then writes on the strength of it takes `lock` first, or uses a version column.
"""

import datetime as dt
import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy import orm

from app.actor import VISITOR, Actor
from app.database import postgres, sqlite
from app.settings import Settings

LOCK_WAIT_SECONDS = 15.0

_ENGINE_OPTIONS: dict[str, Any] = {
    # Parameters are patient data, and errors get logged.
    "hide_parameters": True,
    "json_serializer": partial(json.dumps, separators=(",", ":"), allow_nan=False),
}


class UtcDateTime(sa.TypeDecorator[dt.datetime]):
    """A time that is aware in Python and UTC in the database, as SQLite has no time zones."""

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


class ModelJson(sa.TypeDecorator[Any]):
    """A JSON column. Models are frozen, so every change is an assignment that the session sees."""

    impl = sa.JSON
    cache_ok = True

    def __init__(self, model: Any, *, exclude_none: bool = False) -> None:
        super().__init__(none_as_null=True)
        self.model, self.exclude_none = model, exclude_none
        self._adapter = TypeAdapter[Any](model)

    def process_bind_param(self, value: Any, _dialect: object) -> Any:
        if value is None:
            return None
        return self._adapter.dump_python(value, mode="json", exclude_none=self.exclude_none)

    def process_result_value(self, value: Any, _dialect: object) -> Any:
        return None if value is None else self._adapter.validate_python(value)


class Base(orm.DeclarativeBase):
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

    @property
    def session(self) -> "Session":
        """Return the session that holds this row."""
        session = orm.object_session(self)
        assert isinstance(session, Session)
        return session


@dataclass(frozen=True)
class Patience:
    """How long PostgreSQL and a process wait for each other, before they drop a connection."""

    idle_seconds: float = 600.0
    """The wait for the process's next statement, inside a transaction."""
    reply_seconds: float | None = None
    """The wait for the server's reply, which may follow a whole wait for a lock."""


COMMAND = Patience()
SERVER = Patience(reply_seconds=30.0)
WORKER = Patience(idle_seconds=10.0, reply_seconds=20.0)


class Session(orm.Session):
    """A unit of work, and the actor whom its permissions and audit entries are about."""

    def __init__(self, bind: sa.Engine | sa.Connection, actor: Actor = VISITOR) -> None:
        super().__init__(bind, expire_on_commit=False)
        self.actor = actor

    @contextmanager
    def acting_as(self, actor: Actor) -> Iterator[None]:
        before, self.actor = self.actor, actor
        try:
            yield
        finally:
            self.actor = before


class Database:
    """The engine and sessions of one process. It connects on first use."""

    def __init__(self, settings: Settings, patience: Patience = COMMAND) -> None:
        self.settings, self.patience = settings, patience
        self.engine = self.new_engine(settings.sqlite_file)

    def session(self, actor: Actor = VISITOR) -> Session:
        return Session(self.engine, actor)

    def new_engine(self, sqlite_file: Path) -> sa.Engine:
        """Return a new pool of connections to PostgreSQL if it is in use, or else to the file."""
        if url := self.settings.database_url:
            limits = (self.patience.idle_seconds, self.patience.reply_seconds)
            return postgres.create_engine(url, LOCK_WAIT_SECONDS, *limits, **_ENGINE_OPTIONS)
        return sqlite.create_engine(sqlite_file, LOCK_WAIT_SECONDS, **_ENGINE_OPTIONS)

    def close(self) -> None:
        self.engine.dispose()


def lock(session: orm.Session, name: str, *, idle_seconds: float = 60.0) -> None:
    """Keep out everyone else who locks `name`, until this transaction ends.

    PostgreSQL ends it once we have been silent for `idle_seconds`, in case we have vanished.
    """
    connection = session.connection()
    if connection.dialect.name == "sqlite":
        sqlite.begin_writing(connection)
    else:
        postgres.lock(connection, name, idle_seconds)


def create_sqlite_file(file: Path) -> None:
    """Create the file if it is missing, in WAL mode and readable by its owner alone."""
    sqlite.create_file(file, LOCK_WAIT_SECONDS)


def new_id() -> str:
    return str(uuid.uuid4())


def partial_index(name: str, rows: sa.TextClause, *columns: str, unique: bool = False) -> sa.Index:
    return sa.Index(name, *columns, unique=unique, sqlite_where=rows, postgresql_where=rows)
