"""Connections to PostgreSQL, over a network that may cut or stall them at any moment.

Neither side waits for the other without a limit. The server's limits are set in each transaction
and nothing is kept between two, so a pooler such as PgBouncer may stand in between.
"""

import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.pq import TransactionStatus

_UNLESS_IN_URL = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_SERVER_KEEPALIVES = {
    "tcp_keepalives_idle": 10,
    "tcp_keepalives_interval": 5,
    "tcp_keepalives_count": 3,
}
_IDLE_LIMIT = "idle_in_transaction_session_timeout"


class CommitUnknown(psycopg.OperationalError):
    """The reply to a commit was lost, and the server could not be asked what became of it."""


class _Connection(psycopg.Connection[Any]):
    reply_seconds: float | None = None
    enquiry_seconds: float
    connect_again: Callable[[], "_Connection"]

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        """Give up on a silent server. Keepalives do not notice a proxy that has frozen."""
        try:
            return super().wait(gen, interval, timeout or self.reply_seconds)
        except psycopg.OperationalError:
            if self.pgconn.transaction_status == TransactionStatus.ACTIVE:
                self.pgconn.finish()
            raise

    def commit(self) -> None:
        """Commit. If the reply is lost, ask on a new connection whether that took place."""
        transaction = None
        if self.pgconn.transaction_status == TransactionStatus.INTRANS:
            [(transaction,)] = self.execute("SELECT txid_current_if_assigned()")
        try:
            super().commit()
        except psycopg.Error:
            if not (self.closed and transaction and self._was_committed(transaction)):
                raise

    def _was_committed(self, transaction: int) -> bool:
        deadline = time.monotonic() + self.enquiry_seconds
        while time.monotonic() < deadline:
            with suppress(psycopg.Error), self.connect_again() as other:
                [(status,)] = other.execute("SELECT txid_status(%s)", [transaction])
                if status in ("committed", "aborted"):
                    return bool(status == "committed")
            time.sleep(0.2)
        raise CommitUnknown("The connection was lost during a commit.")


def create_engine(
    url: str,
    lock_wait_seconds: float,
    idle_seconds: float,
    reply_seconds: float | None,
    **options: Any,
) -> sa.Engine:
    # A list of hosts goes straight to the driver, because SQLAlchemy refuses some that are valid.
    parsed = sa.make_url(url)
    is_list = "," in parsed.query.get("host", "")
    hosts = {key: parsed.query[key] for key in ("host", "port") if is_list and key in parsed.query}
    engine = sa.create_engine(
        parsed.difference_update_query(hosts),
        connect_args=hosts,
        pool_size=5,
        max_overflow=20,
        pool_timeout=lock_wait_seconds,
        pool_pre_ping=True,
        **options,
    )
    limits = {"lock_timeout": _ms(lock_wait_seconds), _IDLE_LIMIT: _ms(idle_seconds)}
    set_limits = "; ".join(
        f"SET LOCAL {name} = {value}" for name, value in (limits | _SERVER_KEEPALIVES).items()
    )

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, given: Any) -> _Connection:
        def open_one() -> _Connection:
            # A prepared statement would be missing on the pooler's next connection.
            chosen = _UNLESS_IN_URL | given | {"prepare_threshold": None}
            connection = _Connection.connect(*arguments, **chosen)
            connection.reply_seconds, connection.enquiry_seconds = reply_seconds, lock_wait_seconds
            connection.connect_again = open_one
            return connection

        return open_one()

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        connection.info["idle seconds"] = idle_seconds
        if not connection.connection.autocommit:
            connection.exec_driver_sql(set_limits)

    @sa.event.listens_for(engine, "handle_error", retval=True)
    def as_outage(context: sa.engine.ExceptionContext) -> Exception | None:
        """Treat a session ended for idling as an outage. The driver calls it an internal error."""
        error = context.original_exception
        if isinstance(error, psycopg.errors.IdleInTransactionSessionTimeout):
            return sa.exc.OperationalError(None, None, error, connection_invalidated=True)
        return None

    return engine


def lock(connection: sa.Connection, name: str, idle_seconds: float) -> None:
    shortest = connection.info["idle seconds"] = min(connection.info["idle seconds"], idle_seconds)
    connection.execute(
        sa.select(
            sa.func.set_config(_IDLE_LIMIT, str(_ms(shortest)), True),
            sa.func.pg_advisory_xact_lock(sa.cast(zlib.crc32(name.encode()), sa.BigInteger)),
        )
    )


def _ms(seconds: float) -> int:
    return round(seconds * 1000)
