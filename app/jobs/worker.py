"""A worker: it feeds the queue, solves one plan at a time, and shows that it is alive.

Beside its plans it works at tasks, in a child process that gives way to them.
"""

import logging
import os
import time
from collections.abc import Callable
from threading import Event, Thread
from typing import Protocol

from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from app.database import Database
from app.jobs import heartbeats, tasks
from app.jobs.dispatch import decide
from app.jobs.queue import POLL_SECONDS, Queue

TIME_LIMIT_SECONDS = 600.0
GRACE_SECONDS = 8
_RECHECK_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 20.0
_PAUSE_AFTER_ERROR_SECONDS = 2.0

Chore = Callable[[Session], object]

log = logging.getLogger(__name__)


class Work(Protocol):
    """What the queue needs of plans. Each call commits, and is harmless if repeated."""

    def waiting_plans(self, session: Session, limit: int, /) -> list[tuple[str, int]]: ...
    def run_plan(self, session: Session, plan_id: str, /) -> None: ...
    def fail_plan(self, session: Session, plan_id: str, reason: str, /) -> None: ...


class Worker:
    def __init__(
        self, database: Database, work: Work, runner: tasks.TaskRunner, stop: Event
    ) -> None:
        self._database, self._work, self._runner, self._stop = database, work, runner, stop
        self._pulse = heartbeats.Pulse()
        self._deadline: float | None = None
        self._window = 4
        self._last_waiting: list[tuple[str, int]] = []
        self._next_check = 0.0

    def run(self, *housekeeping: Chore) -> None:
        """Until `stop` is set. `housekeeping` is done now and then, by every worker."""
        with self._database.session() as session:
            self._pulse.beat(session)  # Before any job is taken, or it would look abandoned.
        self._queue = Queue(self._database, self._pulse.worker_id, self._attempt)
        chores = [(chore, _HOUSEKEEPING_SECONDS) for chore in housekeeping]
        for chore in [(self._beat, heartbeats.BEAT_SECONDS), *chores]:
            Thread(target=self._repeat, args=chore, daemon=True).start()
        beside = Thread(target=self._repeat, args=(self._tasks, tasks.POLL_SECONDS), daemon=True)
        beside.start()
        log.info("Worker %d is ready", os.getpid())
        self._repeat(self._dispatch, POLL_SECONDS)
        self._queue.close(GRACE_SECONDS)
        beside.join(2 * tasks.POLL_SECONDS)
        self._runner.close()
        with self._database.session() as session:
            heartbeats.declare_dead(session, os.getpid())

    def _repeat(self, chore: Chore, seconds: float) -> None:
        while not self._stop.is_set():
            try:
                with self._database.session() as session:
                    chore(session)
            except Exception:
                log.exception("%s failed, and will be tried again", chore.__name__)
                self._stop.wait(_PAUSE_AFTER_ERROR_SECONDS)
            self._stop.wait(seconds)

    def _beat(self, session: Session) -> None:
        deadline = self._deadline
        if deadline is not None and time.monotonic() > deadline:
            log.error("A plan has run past %g s. Worker %d ends", TIME_LIMIT_SECONDS, os.getpid())
            os._exit(1)  # Nothing gentler can interrupt a compiled kernel.
        self._pulse.beat(session)

    def _tasks(self, session: Session) -> None:
        self._runner.work_off(session, self._pulse.worker_id)

    def _dispatch(self, session: Session) -> None:
        waiting = self._work.waiting_plans(session, self._window)
        if waiting == self._last_waiting and time.monotonic() < self._next_check:
            return
        attempts = self._queue.attempts()
        living = heartbeats.living(session)
        waiting = self._work.waiting_plans(session, self._window)
        orders = decide(attempts, waiting, living)
        for attempt in orders.enqueue:
            self._queue.enqueue(attempt)
            if attempt.number > 1:
                log.info("Plan %s is queued again, as attempt %d", attempt.plan_id, attempt.number)
        for plan_id, reason in orders.give_up.items():
            self._work.fail_plan(session, plan_id, reason)
        # A lost claim, once forgotten, is queued again under its own number: it costs no try.
        self._queue.forget([*orders.forget, *self._queue.lost_claims(attempts)])
        # Enough that no worker runs dry, and few enough that a retry is soon at the front.
        self._window = 2 + 3 * len(living)
        self._last_waiting, self._next_check = waiting, time.monotonic() + _RECHECK_SECONDS

    def _attempt(self, plan_id: str) -> None:
        """Errors end here: DBOS would store their messages, which may quote the patient's data."""
        try:
            self._run_once_database_allows(plan_id)
        except Exception:
            log.exception("Plan %s raised an error", plan_id)
        finally:
            self._deadline = None

    def _run_once_database_allows(self, plan_id: str) -> None:
        """A full disk or an outage is not the plan's fault, and costs it no attempt."""
        while True:
            self._deadline = time.monotonic() + TIME_LIMIT_SECONDS
            try:
                with self._database.session() as session:
                    return self._work.run_plan(session, plan_id)
            except OperationalError:
                log.exception("Plan %s waits for the database", plan_id)
                if self._stop.wait(_PAUSE_AFTER_ERROR_SECONDS):
                    return None
