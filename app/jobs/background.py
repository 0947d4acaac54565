"""A child process that computes for a worker, at a low priority.

It has its own interpreter, so it never holds the lock that a plan needs. It never touches the
database either: starved of CPU inside a transaction, it would keep every writer waiting.
"""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from threading import Thread
from typing import Any

from app.errors import Refusal

NICENESS = 10
"""Against a plan on the same core it gets a tenth of the time, so it is never quite starved."""

log = logging.getLogger(__name__)


class Crashed(Exception):
    """The computation raised an error, or its process ended."""


class Background:
    def __init__(self, prepare: Callable[[], None]) -> None:
        """`prepare` runs first in the new process."""
        # Forking would copy the worker's connections, and locks that its other threads hold.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, prepare), daemon=True)
        self._process.start()
        theirs.close()

    def begin(self, compute: Callable[[], Any]) -> None:
        try:
            self._pipe.send(compute)
        except OSError as error:
            raise Crashed from error

    def has_ended(self, within_seconds: float) -> bool:
        try:
            return self._pipe.poll(within_seconds)
        except OSError:
            return True

    def output(self) -> Any:
        """What the computation gave. Its `Refusal` is raised here."""
        try:
            output = self._pipe.recv()
        except (EOFError, OSError) as error:
            raise Crashed from error
        if isinstance(output, Exception):
            raise output
        return output

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve(pipe: Connection, prepare: Callable[[], None]) -> None:
    _lower_priority()  # Before NumPy loads, so that its threads inherit it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the worker's to handle.
    Thread(target=_end_with_parent, daemon=True).start()
    prepare()
    while True:
        try:
            output = pipe.recv()()
        except Refusal as refusal:
            output = Refusal(str(refusal))
        except Exception:
            if not _parent().is_alive():
                return
            log.exception("A piece of a task raised an error")
            output = Crashed()
        pipe.send(output)


def _lower_priority() -> None:
    if sys.platform == "win32":
        from ctypes import c_void_p, windll

        this_process, idle_priority_class = c_void_p(-1), 0x40
        windll.kernel32.SetPriorityClass(this_process, idle_priority_class)
    else:
        os.nice(NICENESS)


def _parent() -> multiprocessing.process.BaseProcess:
    parent = multiprocessing.parent_process()
    assert parent is not None
    return parent


def _end_with_parent() -> None:
    _parent().join()
    os._exit(0)
