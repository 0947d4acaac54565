"""A worker process: it solves one plan at a time, and beside that one piece of a task."""

import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from threading import Event, Thread

from sqlalchemy.exc import OperationalError

from app.advice.publishing import refresh_aged
from app.database import Database, Session
from app.errors import Refusal
from app.imports.service import discard_expired
from app.jobs import heartbeats, plans
from app.jobs.child import ChildProcess
from app.jobs.dispatch import reconcile
from app.jobs.queue import POLL_SECONDS, Queue
from app.jobs.storage import compact_superseded
from app.learning.fitting import FIT
from app.tasks import pieces
from app.trial.simulation import COMPARISON

KINDS = [FIT, COMPARISON]
PLAN_LIMIT_SECONDS = 600.0
PIECE_LIMIT_SECONDS = 1800.0
"""This is wall time, and a piece moves slowly while plans keep every core busy."""
_GRACE_SECONDS = 8
_RECHECK_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 20.0
_IDLE_CHILD_SECONDS = 60.0
_RETRY_SECONDS = 2.0

_Chore = Callable[[Session], object]

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, database: Database, stop: Event, child_setup: Callable[[], None]) -> None:
        self._database, self._stop, self._child_setup = database, stop, child_setup
        self._monitor = heartbeats.FailureDetector()
        self._plan_deadline: float | None = None
        self._window = 4
        self._last_waiting: list[tuple[str, int]] = []
        self._next_check = 0.0
        self._child: ChildProcess | None = None
        self._child_idle_since = 0.0

    def run(self) -> None:
        with self._database.session() as session:
            self._monitor.beat(session)  # Before any job is taken, or it would look abandoned.
        self._queue = Queue(self._database, self._monitor.worker_id, self._attempt)
        self._start(self._beat, heartbeats.BEAT_SECONDS)
        for action in (refresh_aged, discard_expired, compact_superseded):
            self._start(action, _HOUSEKEEPING_SECONDS)
        tasks = self._start(self._run_pieces, _RECHECK_SECONDS)
        log.info("Worker %d is ready", os.getpid())
        self._repeat(self._dispatch, POLL_SECONDS)
        self._queue.close(_GRACE_SECONDS)
        tasks.join(2 * _RECHECK_SECONDS)
        self._kill_child()
        with self._database.session() as session:
            heartbeats.declare_dead(session, os.getpid())

    def _start(self, action: _Chore, seconds: float) -> Thread:
        thread = Thread(target=self._repeat, args=(action, seconds), daemon=True)
        thread.start()
        return thread

    def _repeat(self, action: _Chore, seconds: float) -> None:
        while not self._stop.is_set():
            try:
                with self._database.session() as session:
                    action(session)
            except Exception:
                log.exception("%s failed, and will be tried again", action.__name__)
                self._stop.wait(_RETRY_SECONDS)
            self._stop.wait(seconds)

    def _retry_during_outage(self, action: _Chore, name: str) -> None:
        """Run `action` once the database allows it, so that an outage uses up no attempt."""
        while True:
            try:
                with self._database.session() as session:
                    action(session)
                return
            except OperationalError:
                log.exception("%s waits for the database", name)
                if self._stop.wait(_RETRY_SECONDS):
                    return

    def _beat(self, session: Session) -> None:
        deadline = self._plan_deadline
        if deadline is not None and time.monotonic() > deadline:
            log.error("A plan has run past %g s. Worker %d ends", PLAN_LIMIT_SECONDS, os.getpid())
            os._exit(1)  # Nothing gentler can interrupt a compiled kernel.
        self._monitor.beat(session)

    def _dispatch(self, session: Session) -> None:
        waiting = plans.waiting_plans(session, self._window)
        if waiting == self._last_waiting and time.monotonic() < self._next_check:
            return
        attempts = self._queue.attempts()
        living = heartbeats.living(session)
        waiting = plans.waiting_plans(session, self._window)
        changes = reconcile(attempts, waiting, living)
        for attempt in changes.enqueue:
            self._queue.enqueue(attempt)
            if attempt.number > 1:
                log.info("Plan %s is queued again, as attempt %d", attempt.plan_id, attempt.number)
        for plan_id, reason in changes.give_up.items():
            plans.fail_plan(session, plan_id, reason)
        # A lost claim, once forgotten, is queued again under its own number: it costs no attempt.
        self._queue.forget([*changes.forget, *self._queue.lost_claims(attempts)])
        # Enough that no worker is idle, and few enough that a retry is soon at the front.
        self._window = 2 + 3 * len(living)
        self._last_waiting, self._next_check = waiting, time.monotonic() + _RECHECK_SECONDS

    def _attempt(self, plan_id: str) -> None:
        def run_plan(session: Session) -> None:
            self._plan_deadline = time.monotonic() + PLAN_LIMIT_SECONDS
            plans.run_plan(session, plan_id)

        try:
            self._retry_during_outage(run_plan, f"Plan {plan_id}")
        except Exception:  # DBOS would store its message, which may quote the patient's data.
            log.exception("Plan %s raised an error", plan_id)
        finally:
            self._plan_deadline = None

    def _run_pieces(self, session: Session) -> None:
        """Run pieces of tasks until none is free. End an idle child, to free its memory."""
        while not self._stop.is_set() and (
            claim := pieces.claim_next(session, KINDS, self._monitor.worker_id, heartbeats.living)
        ):
            session.close()
            self._retry_during_outage(self._compute(claim), f"Task {claim.task_id}")
            self._child_idle_since = time.monotonic()
        if time.monotonic() > self._child_idle_since + _IDLE_CHILD_SECONDS:
            self._kill_child()

    def _compute(self, claim: pieces.Claim) -> _Chore:
        """Run a piece in the child process, and return the action that stores its outcome."""
        child = self._child = self._child or ChildProcess(self._child_setup)
        deadline = time.monotonic() + PIECE_LIMIT_SECONDS

        def raise_if_over() -> None:
            if self._stop.is_set():
                raise CancelledError
            with suppress(OperationalError), self._database.session() as session:
                if pieces.open_piece(session, claim) is None:
                    raise CancelledError
            if time.monotonic() > deadline:
                raise TimeoutError

        try:
            output = child.run(claim.compute, raise_if_over)
            return partial(pieces.complete, claim=claim, output=output)
        except Refusal as refusal:
            return partial(pieces.fail, claim=claim, reason=str(refusal))
        except Exception as error:
            if has_failed := not isinstance(error, CancelledError):
                log.exception("A piece of task %s failed", claim.task_id)
            self._kill_child()
            return partial(pieces.release, claim=claim, counts_as_try=has_failed)

    def _kill_child(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()
