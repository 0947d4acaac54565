"""Keeps worker processes running beside a server."""

import logging
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from sqlalchemy.exc import SQLAlchemyError

from app.database import Database
from app.jobs.heartbeats import declare_dead
from app.jobs.requirements import require_support

# -P: a folder named `app` in the current directory must not take the place of ours.
WORKER_COMMAND = [sys.executable, "-P", "-m", "app.cli", "worker", "--supervised"]
_STOP_SECONDS = 9
_SHORTEST_LIFE_SECONDS = 3

log = logging.getLogger(__name__)


@contextmanager
def supervising(database: Database, workers: int) -> Iterator[None]:
    if workers:
        require_support(database.settings)
    stop = Event()
    threads = [Thread(target=_keep_one, args=(database, stop)) for _ in range(workers)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _keep_one(database: Database, stop: Event) -> None:
    while not stop.is_set():
        started = time.monotonic()
        # The worker ends when this pipe closes, so it outlives not even a killed server.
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
