"""Starts worker processes beside a server, restarts them, and stops them with it."""

import logging
import os
import signal
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from sqlalchemy.exc import SQLAlchemyError

from app.database import Database
from app.errors import Unavailable
from app.jobs.heartbeats import declare_dead
from app.settings import Settings

# -P: a folder named `app` in the current directory must not take the place of ours.
WORKER_COMMAND = [sys.executable, "-P", "-m", "app.cli", "worker", "--supervised"]
_STOP_SECONDS = 9
_SHORTEST_LIFE_SECONDS = 3

log = logging.getLogger(__name__)


def require_support(settings: Settings) -> None:
    """Refuse to start where a worker would report that it is ready, and then solve nothing."""
    # DBOS uses RETURNING.
    if not settings.database_url and sqlite3.sqlite_version_info < (3, 35):
        raise Unavailable(
            f"This Python has SQLite {sqlite3.sqlite_version}, and the queue needs 3.35 or later. "
            "Install with a Python that brings its own (`uv python install`, or conda), "
            "or set IL7_DATABASE_URL to use PostgreSQL."
        )
    if os.environ.get("DBOS__CLOUD") == "true":
        raise Unavailable("Unset DBOS__CLOUD: it makes the queue report to an outside service.")


def stop_with_supervisor() -> None:
    """Make this worker stop when its standard input closes, as it does if the server is killed."""
    # On Windows, a library that loads while a thread reads descriptor 0 can hang for ever.
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)

    def watch() -> None:
        while os.read(pipe, 1):
            pass
        signal.raise_signal(signal.SIGTERM)

    Thread(target=watch, daemon=True).start()


@contextmanager
def supervising(database: Database, workers: int) -> Iterator[None]:
    if workers:
        require_support(database.settings)
    stop = Event()
    threads = [Thread(target=_keep_running, args=(database, stop)) for _ in range(workers)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _keep_running(database: Database, stop: Event) -> None:
    while not stop.is_set():
        started = time.monotonic()
        with subprocess.Popen(WORKER_COMMAND, stdin=subprocess.PIPE) as worker:
            while worker.poll() is None and not stop.wait(0.1):
                pass
            if stop.is_set():
                try:
                    worker.communicate(timeout=_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    worker.kill()
            else:
                log.warning("Worker %d ended with code %d", worker.pid, worker.returncode)
        # If this fails, the other workers find out from the heartbeats.
        with suppress(SQLAlchemyError), database.session() as session:
            declare_dead(session, worker.pid)
        stop.wait(started + _SHORTEST_LIFE_SECONDS - time.monotonic())
