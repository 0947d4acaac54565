"""A child process that computes the pieces of tasks for a worker, at a low priority.

It has its own interpreter, so it never holds the interpreter lock that a plan needs. It never
touches the database: starved of CPU inside a transaction, it would keep every writer waiting.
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


class ComputationFailed(Exception):
    """The computation raised an error, which the child has logged."""


class ChildProcess:
    def __init__(self, initializer: Callable[[], None]) -> None:
        # Forking would copy the worker's connections, and locks that its other threads hold.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, initializer), daemon=True)
        self._process.start()
        theirs.close()

    def run(self, compute: Callable[[], Any], while_waiting: Callable[[], None]) -> Any:
        """Return the output of `compute`, or raise its `Refusal`. A crash raises `EOFError`."""
        self._pipe.send(compute)
        while not self._pipe.poll(0.5):
            while_waiting()
        output = self._pipe.recv()
        if isinstance(output, Exception):
            raise output
        return output

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve(pipe: Connection, initializer: Callable[[], None]) -> None:
    _lower_priority()  # Before NumPy loads, so that its threads inherit it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker handles Ctrl-C.
    parent = multiprocessing.parent_process()
    assert parent is not None

    def exit_with_parent() -> None:
        parent.join()
        os._exit(0)

    Thread(target=exit_with_parent, daemon=True).start()
    initializer()
    while True:
        try:
            output = pipe.recv()()
        except Refusal as refusal:
            output = refusal
        except Exception:
            if not parent.is_alive():
                return
            log.exception("A piece of a task raised an error")
            output = ComputationFailed()
        pipe.send(output)


def _lower_priority() -> None:
    if sys.platform == "win32":
        from ctypes import c_void_p, windll

        this_process, idle_priority_class = c_void_p(-1), 0x40
        windll.kernel32.SetPriorityClass(this_process, idle_priority_class)
    else:
        os.nice(NICENESS)
