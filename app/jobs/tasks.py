"""Takes the pieces of tasks for a worker, one at a time, beside its plans."""

import logging
import time
from collections.abc import Callable, Iterable
from functools import partial
from threading import Event

from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from app.database import Database
from app.errors import Refusal
from app.jobs import heartbeats
from app.jobs.background import Background, Crashed
from app.tasks import pieces
from app.tasks.kinds import Kind
from app.tasks.pieces import Claim

PIECE_LIMIT_SECONDS = 1800.0
"""By the clock, and so generous: while plans keep every core busy, a piece moves slowly."""
POLL_SECONDS = 0.5
_IDLE_SECONDS = 60.0

log = logging.getLogger(__name__)


class TaskRunner:
    def __init__(
        self, database: Database, kinds: Iterable[Kind], prepare: Callable[[], None], stop: Event
    ) -> None:
        """`prepare` runs first in each child process."""
        self._database, self._prepare, self._stop = database, prepare, stop
        self._kinds = {kind.name: kind for kind in kinds}
        self._child: Background | None = None
        self._last_busy = 0.0

    def work_off(self, session: Session, worker_id: str) -> None:
        """Do pieces until none is free. An idle child is ended, which gives its memory back."""
        while not self._stop.is_set():
            claim = pieces.take(session, self._kinds, worker_id, heartbeats.living)
            session.close()
            if claim is None:
                break
            self._report(self._compute(claim))
            self._last_busy = time.monotonic()
        if time.monotonic() > self._last_busy + _IDLE_SECONDS:
            self.close()

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()

    def _compute(self, claim: Claim) -> Callable[[Session], None]:
        """Run a piece in the child, and give the call that stores what came of it."""
        child = self._child = self._child or Background(self._prepare)
        deadline = time.monotonic() + PIECE_LIMIT_SECONDS
        try:
            child.begin(claim.compute)
            while not child.has_ended(POLL_SECONDS):
                if self._stop.is_set() or not self._is_wanted(claim):
                    self.close()
                    return partial(pieces.hand_back, claim=claim, was_tried=False)
                if time.monotonic() > deadline:
                    raise TimeoutError
            return partial(pieces.hand_in, claim=claim, output=child.output())
        except Refusal as refusal:
            return partial(pieces.fail, claim=claim, reason=str(refusal))
        except Exception as error:
            is_known = isinstance(error, Crashed | TimeoutError)
            name = type(error).__name__
            log.error("A piece of task %s failed: %s", claim.task_id, name, exc_info=not is_known)
            self.close()
            return partial(pieces.hand_back, claim=claim, was_tried=True)

    def _is_wanted(self, claim: Claim) -> bool:
        try:
            with self._database.session() as session:
                return pieces.is_wanted(session, claim)
        except OperationalError:
            return True

    def _report(self, store: Callable[[Session], None]) -> None:
        """An outage is waited out, so that it costs no work."""
        while True:
            try:
                with self._database.session() as session:
                    return store(session)
            except OperationalError:
                log.exception("A piece of a task waits for the database")
                if self._stop.wait(2.0):
                    return None
